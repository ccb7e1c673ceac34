import { randomBytes } from 'node:crypto';
import t from 'tap';
import { openStream, receiveJson, sendJson } from '../../src/p2p/transport/exchange.js';
import { Device } from '../support/devices.js';
import { Lab, linked, MiB, until } from '../support/nodes.js';
import { logOf, poolOf, sharesData } from './support.js';

const RELAY = '/memcloud/relay/1';
const TUNNEL = '/memcloud/tunnel/1';

const [node, other, victim] = await poolOf(Lab.of(t), 'node', 'other', 'victim');

t.test(
  'a peer that dies in the middle of a stream, under backpressure, fails that stream only',
  async (t) => {
    const piece = randomBytes(MiB);
    let [pulled, isDead] = [0, false];
    function* flood() {
      while (++pulled < 48) {
        if (pulled === 8) process.kill(victim.info.pid, 'SIGSTOP');
        yield piece;
      }
    }
    async function* trickle() {
      yield piece;
      await until('the victim is dead', () => isDead);
      yield piece;
    }
    const spared = node.cloud.storeStream(trickle(), { peer: 'other' });
    const doomed = t.rejects(node.cloud.storeStream(flood(), { peer: 'victim' }), { code: 'UNAVAILABLE' });
    await until('the victim is frozen', () => pulled >= 8);
    await logOf(node); // A whole command's time, in which the flood would end if nothing held it back.
    t.ok(pulled < 48, 'the source is held back');
    await victim.kill();
    isDead = true;

    await doomed;
    t.ok((await other.cloud.load(await spared)).equals(Buffer.concat([piece, piece])));
    await linked([node, other]);
    t.ok(await sharesData([node, other]));
  },
);

t.test('a member that lost its link gets a new one, though the other end has not noticed', async (t) => {
  const [before, after] = [await Device.as(t, victim), await Device.as(t, victim)];
  const stale = await before.link(node);
  t.ok(await after.link(node));
  await until('the old connection is closed', () => stale.status !== 'open');
});

t.test('a node relays between members, and neither from nor to a stranger', async (t) => {
  const [member, stranger] = [await Device.as(t, victim), await Device.of(t)];
  let offers = 0;
  await stranger.transport.handle(TUNNEL, async (stream) => {
    offers++;
    await receiveJson(stream);
    sendJson(stream, true);
  });
  await stranger.sayHello(node);
  const connection = await member.link(node);
  t.equal((await openStream(connection, RELAY, () => other.info.id)).reply, true);
  await t.rejects(openStream(connection, RELAY, () => stranger.id));
  await t.rejects(stranger.ask(node, RELAY, other.info.id));
  await t.rejects(stranger.ask(node, TUNNEL, other.info.id));
  t.equal(offers, 0);
});
