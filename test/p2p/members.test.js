import t from 'tap';
import { Lab, linked } from '../support/nodes.js';
import { pair, poolOf, trustedBy, untilAlone, untilDoctorSays, untilTrusts } from './support.js';

t.test('in a pool of three', async (t) => {
  const nodes = await poolOf(Lab.of(t), 'a', 'b', 'c');
  const [a, b, c] = nodes;

  await t.test('a restarted member comes back by itself, even on another port', async (t) => {
    await c.kill();
    await a.untilConnectedTo(b);
    t.match(await a.json('peers'), [{ state: 'connected' }, { name: 'c', state: 'unreachable' }]);
    await untilDoctorSays(a, /c is not connected\. Nothing listens at/);
    const { port } = c.info;
    await c.sh('rm "$MEMCLOUD_HOME"/*port*');
    await c.start();
    t.not(c.info.port, port);
    await linked(nodes);
  });

  await t.test('a disconnected member stays trusted and cut off until a `connect`', async (t) => {
    await a.json('peer', 'disconnect', 'c');
    await Promise.all([linked([a, b]), c.untilConnectedTo()]);
    t.match((await b.cli(['trust', 'list'])).stdout, /c \(disconnected\)/);
    await c.kill();
    await c.start();
    await untilDoctorSays(c, /This node was cut off with `memcli peer disconnect`/);
    t.same(await c.connected(), []);

    t.match(await b.json('connect', 'c'), { state: 'connected' });
    await linked(nodes);
    await a.admin.disconnectPeer('c');
    t.match(await c.json('connect', a.address), { state: 'connected' });
    await linked(nodes);
  });

  await t.test('an allowance outlives a restart', async (t) => {
    await a.json('peer', 'update', 'b', '--allowed-storage', '2mb');
    await a.kill();
    await a.start();
    await linked(nodes);
    t.match(await a.cloud.peers(), [{ name: 'b', allowedBytes: 2 * 2 ** 20 }]);
  });

  for (const [how, depart] of [
    ['is removed', () => b.json('trust', 'remove', 'c')],
    ['leaves', () => c.json('leave')],
  ]) {
    await t.test(`a member that ${how} is off every list, and back only by a fresh consent`, async (t) => {
      await depart();
      await Promise.all([untilTrusts(a, b), untilTrusts(b, a), untilAlone(c)]);
      t.match(await c.json('connect', a.address, '--no-wait'), { state: 'waiting_consent' });
      await pair(c, a, 'trust');
      await linked(nodes);
      t.same(await trustedBy(b), ['a', 'c']);
    });
  }
});

t.test('a member that was offline accepts a newcomer, though the one who admitted it is gone', async (t) => {
  const lab = Lab.of(t);
  const [[a, b], newcomer] = await Promise.all([poolOf(lab, 'a', 'b'), lab.start('newcomer')]);
  await b.kill();
  await newcomer.join(a);
  await untilTrusts(newcomer, a, b);
  await a.kill();
  await b.start();
  await linked([b, newcomer]);
  t.same(await trustedBy(b), ['a', 'newcomer']);
});

t.test('a removal reaches members that were offline, the removed one included', async (t) => {
  const lab = Lab.of(t);
  const [[a, b, c], remover] = await Promise.all([poolOf(lab, 'a', 'b', 'c'), lab.start('remover')]);
  await Promise.all([b.kill(), c.kill()]);
  await remover.join(a);
  await untilTrusts(remover, a, b, c);
  await remover.admin.removeTrust('c');
  await untilTrusts(a, b, remover);
  await remover.kill(); // Neither b nor c has ever heard of it.

  await b.start();
  await untilTrusts(b, a, remover);
  await c.start();
  await untilAlone(c);
  t.same(await trustedBy(c), []);
});

t.test('a member that was offline learns that the other has left', async (t) => {
  const [a, b] = await poolOf(Lab.of(t), 'a', 'b');
  await b.kill();
  await a.admin.leave();
  await b.start();
  await untilAlone(b);
  t.same([await trustedBy(a), await trustedBy(b)], [[], []]);
});
