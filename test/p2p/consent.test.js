import t from 'tap';
import { Lab, linked, until } from '../support/nodes.js';
import { namesOf, pair, poolOf, startAll, trustedBy, untilDoctorSays } from './support.js';

t.test('nothing flows until both users consent, and both see one code', async (t) => {
  const [laptop, desktop] = await startAll(Lab.of(t), 'laptop', 'desktop');
  await desktop.cloud.set('greeting', 'hello');

  const connect = laptop.spawnCli(['connect', desktop.address, '--offer-storage', '8mb']);
  await desktop.untilRequestFrom(laptop);
  const [request] = await desktop.json('consent');
  t.match(request, { id: laptop.info.id, name: 'laptop', warning: null });
  t.match(request.code, /^(\w{4}-\w{4}-\w{4} ?){2}$/);
  await until('the laptop shows the same code', () => connect.soFar().stderr.includes(request.code));
  t.equal(await laptop.cloud.get('greeting'), null);
  t.same([await trustedBy(laptop), await trustedBy(desktop)], [[], []]);
  await untilDoctorSays(desktop, /laptop is not connected\. It is waiting for your answer/);
  await untilDoctorSays(laptop, /desktop is not connected\. Waiting for the user of desktop/);

  t.match(await desktop.json('consent', 'trust', 'laptop'), { state: 'connected' });
  t.match(await connect.done, { code: 0, stdout: /Connected to desktop/ });
  t.equal(String(await laptop.cloud.get('greeting')), 'hello');
  t.match(await laptop.json('peers'), [{ name: 'desktop', state: 'connected', allowedBytes: 8 * 2 ** 20 }]);
  t.match(await desktop.json('trust', 'list'), [{ id: laptop.info.id, name: 'laptop' }]);
  t.same(await desktop.admin.requests(), []);
});

t.test('two nodes that dial each other at once end with a working link', async (t) => {
  const [left, right] = await startAll(Lab.of(t), 'left', 'right');
  for (let round = 0; round < 8; round++) {
    await Promise.all([left.admin.connect(right.address), right.admin.connect(left.address)]);
    await linked([left, right]);
    await left.cloud.set('round', String(round), { peer: 'right' });
    t.equal(String(await right.cloud.get('round')), String(round));
    await (round % 2 === 0 ? left.admin.disconnectPeer('right') : left.admin.leave());
    await right.untilConnectedTo();
  }
});

t.test('a denied device cannot ask again, until the user thinks better of it', async (t) => {
  const [pest, desktop] = await startAll(Lab.of(t), 'pest', 'desktop');
  const connect = pest.cli(['connect', desktop.address]);
  await desktop.untilRequestFrom(pest);
  t.match(await desktop.json('consent', 'deny', 'pest'), { state: 'denied' });
  t.match(await connect, { code: 1, stderr: /desktop denied this node/ });

  await desktop.stop();
  await desktop.start();
  t.match(await pest.cli(['connect', desktop.address]), { code: 1, stderr: /desktop denied this node/ });
  t.same(await desktop.admin.requests(), []);
  await untilDoctorSays(desktop, /pest is not connected\. You denied it/);

  t.match(await desktop.json('consent', 'trust', 'pest'), { state: 'waiting' });
  t.match(await pest.json('connect', desktop.address), { state: 'connected' });
});

t.test('a `connect` that is interrupted is no longer consent', async (t) => {
  const [laptop, desktop] = await startAll(Lab.of(t), 'laptop', 'desktop');
  const connect = laptop.spawnCli(['connect', desktop.address]);
  await until('the laptop waits', () => connect.soFar().stderr.includes('Waiting'));
  connect.kill('SIGINT');
  await connect.done;

  t.match(await desktop.admin.consent('laptop', 'trust'), { state: 'waiting' });
  await laptop.untilRequestFrom(desktop);
  t.same([await trustedBy(laptop), await trustedBy(desktop)], [[], []]);
});

t.test('two pools merge into one list, and the request names who comes along', async (t) => {
  const lab = Lab.of(t);
  const [[a, b], [c, d]] = await Promise.all([poolOf(lab, 'a', 'b'), poolOf(lab, 'c', 'd')]);
  await a.admin.connect(c.address);
  await c.untilRequestFrom(a);
  t.match((await c.cli(['consent'])).stdout, /It brings along: b/);
  await t.rejects(c.admin.consent('a', 'allow'), { message: /a pool cannot be a guest/ });

  await c.admin.consent('a', 'trust');
  await linked([a, b, c, d]);
  t.same(await trustedBy(b), ['a', 'c', 'd']);
  t.same(await trustedBy(d), ['a', 'b', 'c']);
});

t.test('a new key under a trusted name is flagged, and the name then needs an ID', async (t) => {
  const lab = Lab.of(t);
  const [[desktop, laptop], impostor] = await Promise.all([
    poolOf(lab, 'desktop', 'laptop'),
    lab.start('Laptop'),
  ]);
  await impostor.admin.connect(desktop.address);
  await desktop.untilRequestFrom(impostor);
  t.match((await desktop.cli(['consent'])).stdout, /WARNING: A device with a different key .* "Laptop"/);

  await pair(impostor, desktop, 'trust');
  t.match(await desktop.cli(['trust', 'remove', 'laptop']), { code: 1, stderr: /could mean 2 devices/ });
  await desktop.admin.removeTrust(impostor.info.id.slice(0, 16));
  t.same(namesOf(await desktop.admin.trusted()), [laptop.name]);
});

t.test('`connect` says what is wrong with an address', async (t) => {
  const lab = Lab.of(t);
  const [laptop, stopped] = await Promise.all([lab.start('laptop', '--rpc-port', '0'), lab.start('stopped')]);
  await stopped.stop();
  const connect = (address) => laptop.cli(['connect', address]);
  t.match(await connect(stopped.address), { code: 1, stderr: /Nothing listens at/ });
  await untilDoctorSays(laptop, /is not connected\. Nothing listens at/);
  t.match(await connect(laptop.address), { code: 1, stderr: /is this node itself/ });
  t.match(await connect(`127.0.0.1:${laptop.info.rpcPort}`), { code: 1, stderr: /not a MemCloud node/ });
  t.match(await connect('desktop:http'), { code: 2, stderr: /is not an address/ });
});
