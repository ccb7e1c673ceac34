import t from 'tap';
import { filesIn, Lab, linked, until } from '../support/nodes.js';
import { pair, poolOf, startAll, trustedBy, untilAlone } from './support.js';

t.test('a guest of a pool', async (t) => {
  const lab = Lab.of(t);
  const [[host, other], [guest, stranger]] = await Promise.all([
    poolOf(lab, 'host', 'other'),
    startAll(lab, 'guest', 'stranger'),
  ]);
  const visit = async () => {
    await pair(guest, host, 'allow');
    await linked([host, other, guest]);
  };
  const untilForgotten = (member) =>
    until(`${member.name} forgets the guest`, async () => !(await member.cloud.peers()).some((p) => p.guest));
  await visit();

  await t.test('shares its data with every member, and is trusted by none', async (t) => {
    await guest.cloud.set('note', 'from the guest');
    t.equal(String(await other.cloud.get('note')), 'from the guest');
    t.match(await other.cloud.peers(), [
      { name: 'guest', guest: true },
      { name: 'host', guest: false },
    ]);
    t.same(await trustedBy(other), ['host']);
    t.equal((await guest.admin.info()).guestOf, 'host');
  });

  await t.test("cannot admit, remove or flush others' data", async (t) => {
    await host.cloud.set('kept', 'by the host');
    for (const command of [
      ['invite'],
      ['connect', stranger.address],
      ['join', (await stranger.admin.invite()).token],
      ['trust', 'remove', 'other'],
      ['peer', 'disconnect', 'other'],
      ['flush', '--all', '--force'],
      ['flush', '--peer', 'host', '--force'],
    ]) {
      t.match(await guest.cli(command), { code: 1, stderr: /guest/ }, command.slice(0, 2).join(' '));
    }
    t.match(await stranger.cli(['connect', guest.address]), { code: 1, stderr: /cannot admit anyone/ });
    t.equal(String(await other.cloud.get('kept')), 'by the host');
  });

  await t.test('can be put out by any full member', async (t) => {
    await other.admin.removeTrust('guest');
    await Promise.all([untilAlone(guest), untilForgotten(host)]);
    t.equal((await guest.admin.info()).guestOf, null);
  });

  await t.test('is a stranger again after it is killed', async (t) => {
    await visit();
    await guest.kill();
    await Promise.all([untilForgotten(host), untilForgotten(other)]);
    await guest.start();
    t.same(await guest.cloud.peers(), []);
    t.notOk(filesIn(guest.home).some((file) => file.includes(`"${other.info.id}"`)));
    t.match(await guest.json('connect', other.address, '--no-wait'), { state: 'waiting_consent' });
    await guest.admin.cancelConnection(other.address);
  });

  for (const end of ['stop', 'kill']) {
    await t.test(`is out once its host ends by a ${end}`, async (t) => {
      await visit();
      await host[end]();
      await Promise.all([untilAlone(guest), untilForgotten(other)]);
      await host.start();
      await linked([host, other]);
      t.same(await guest.cloud.peers(), []);
    });
  }

  await t.test('can leave, and come back as a full member', async (t) => {
    await visit();
    await guest.admin.leave();
    await untilForgotten(other);
    await pair(guest, other, 'trust');
    await linked([host, other, guest]);
    t.same(await trustedBy(host), ['guest', 'other']);
  });
});

t.test('two lone nodes that each allow the other once share data until one stops', async (t) => {
  const [left, right] = await startAll(Lab.of(t), 'left', 'right');
  await left.admin.connect(right.address);
  await right.untilRequestFrom(left);
  await left.admin.cancelConnection(right.address);
  await right.admin.consent('left', 'allow');
  await left.untilRequestFrom(right);
  t.match(await left.admin.consent('right', 'allow'), { state: 'connected' });
  await left.cloud.set('key', 'value');
  t.equal(String(await right.cloud.get('key')), 'value');

  await left.stop();
  await untilAlone(right);
  t.equal((await right.admin.info()).guestOf, null);
});
