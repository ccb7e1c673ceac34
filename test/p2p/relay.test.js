import { createHash, randomBytes } from 'node:crypto';
import t from 'tap';
import { Lan, needsLan } from '../support/lan.js';
import { linked, MiB, until } from '../support/nodes.js';
import { logOf, sharesData } from './support.js';

function untilRoute(from, to, via) {
  const isSo = ({ name, state, via: relay }) =>
    name === to.name && state === 'connected' && relay === (via?.name ?? null);
  return until(`${from.name} reaches ${to.name} via ${via?.name}`, async () =>
    (await from.cloud.peers()).some(isSo),
  );
}

async function digestOf(chunks) {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

t.test('two members that cannot reach each other', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const nodes = await Promise.all(['left', 'middle', 'right'].map((name) => lan.start(name, '-m', '256mb')));
  const [left, middle, right] = nodes;
  await lan.cut(left, right);
  await Promise.all([left.join(middle), right.join(middle)]);

  await t.test('form one pool through a third', async (t) => {
    await linked(nodes);
    t.match((await left.cli(['peers'])).stdout, /right .* via middle +connected/);
    t.ok(await sharesData(nodes));
    t.match(await left.json('connect', 'right'), { state: 'connected' });
  });

  await t.test('pass a large stream both ways', async (t) => {
    const pieces = Array.from({ length: 48 }, () => randomBytes(MiB));
    const { id } = await left.cloud.storeStream(pieces, { peer: 'right' });
    t.same((await left.cloud.inspect(id)).holders, ['right']);
    t.equal(await digestOf(left.cloud.loadStream(id)), await digestOf(pieces));
    await left.cloud.free(id);
  });

  await t.test('see a kill at the far end without waiting for silence', async (t) => {
    await right.kill();
    await left.untilConnectedTo(middle);
    t.match(await logOf(left), /Disconnected from right: the connection closed/);
    await right.start();
    await linked(nodes);
  });

  await t.test('lose each other with the third, and find each other with it', async (t) => {
    await middle.kill();
    await Promise.all([left.untilConnectedTo(), right.untilConnectedTo()]);
    await middle.start();
    await linked(nodes);
    t.ok(await sharesData(nodes));
  });

  await t.test('go direct once they can, and a stream under way does not notice', async (t) => {
    const losses = async () => (await logOf(left)).split('Disconnected').length;
    const before = await losses();
    const sent = createHash('sha256');
    let isDirect = false;
    async function* source() {
      for (let i = 0; i < 800 && !isDirect; i++) {
        const piece = randomBytes(MiB / 4);
        sent.update(piece);
        yield piece;
        if (i === 8) await lan.heal();
        if (i > 400) await untilRoute(left, right);
        isDirect = (await left.cloud.peers()).every(({ via }) => via === null);
      }
    }
    const { id } = await left.cloud.storeStream(source(), { peer: 'right' });
    await untilRoute(right, left);
    t.equal(await digestOf(right.cloud.loadStream(id)), sent.digest('hex'));
    await middle.kill();
    await linked([left, right]);
    t.ok(await sharesData([left, right]));
    t.equal(await losses(), before + 1, 'only the third was lost');
    await middle.start();
  });

  await t.test('go back to the third when their own link is cut', async (t) => {
    await linked(nodes);
    await lan.cut(left, right);
    await Promise.all([untilRoute(left, right, middle), untilRoute(right, left, middle)]);
    t.ok(await sharesData(nodes));
  });

  await t.test('are parted by a removal like any others', async (t) => {
    await middle.admin.removeTrust('right');
    await Promise.all([linked([left, middle]), right.untilConnectedTo()]);
    for (const node of nodes) t.notMatch(await logOf(node), /warn/);
  });
});

t.test(
  'a guest behind a firewall that refuses the other members stays a guest of all',
  needsLan(),
  async (t) => {
    const lan = await Lan.of(t);
    const [[host, other], guest] = await Promise.all([lan.pool(['host', 'other']), lan.start('guest')]);
    for (const [here, there] of [
      [guest, other],
      [other, guest],
    ]) {
      const rule = `ip saddr ${there.host.address} meta l4proto tcp reject with tcp reset`;
      await here.host.nft(`table ip wall { chain in { type filter hook input priority 0; ${rule}; }; }\n`);
    }
    await guest.admin.connect(host.address);
    await host.untilRequestFrom(guest);
    await host.admin.consent('guest', 'allow');
    await untilRoute(other, guest, host);
    await linked([host, other, guest]);
    t.ok(await sharesData([other, guest]));
  },
);
