import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemRun } from 'memcloud/run';
import t from 'tap';
import { pair } from '../p2p/support.js';
import { filesIn, isAlive, Lab, linked, until } from '../support/nodes.js';
import { deploy, failureOf, nodesOf, servicePool, untilWorkers } from '../support/services.js';

const lab = Lab.of(t);
const nodes = await servicePool(lab, {
  laptop: [],
  desktop: ['--accept-services', 'nobody', 'LAPTOP'],
  mini: [],
});
const [laptop, desktop, mini] = nodes;
const isOnDisk = (node, text) => filesIn(node.home).some((file) => file.includes(text));

t.test('a node runs the code of the members that it names, and of no others', async (t) => {
  const flags = ['--workers', '2', '--env', 'API_KEY=kept-from-the-unwilling'];
  t.same(nodesOf((await deploy(lab, laptop, { name: 'named', flags })).workers), ['desktop', 'laptop']);
  t.same(nodesOf((await deploy(lab, mini, { name: 'unnamed', minWorkers: 2 })).workers), ['mini', 'mini']);
  t.same(
    [desktop, mini].map((node) => isOnDisk(node, 'kept-from-the-unwilling')),
    [true, false],
  );
  t.match(await desktop.run.invoke('unnamed'), { version: 1 }, 'any member can invoke');
});

t.test('--local keeps a service, and its code, on its own machine', async (t) => {
  const { workers, deploymentId } = await deploy(lab, laptop, {
    name: 'private',
    minWorkers: 2,
    flags: ['--local'],
  });
  t.same(nodesOf(workers), ['laptop', 'laptop']);
  t.notOk(existsSync(join(desktop.home, 'run/deployments', deploymentId)));
  await mini.run.delete('private');
});

t.test('a guest can invoke, cannot change a service, and keeps nothing', async (t) => {
  const guest = await lab.start('guest', '--accept-services');
  guest.run = new MemRun(guest.socket);
  await pair(guest, laptop, 'allow');
  await linked([...nodes, guest]);
  await until('the guest knows the services', async () => (await guest.run.list()).length === 2);
  t.match(await guest.run.invoke('named'), { version: 1 });
  t.match(await deploy(lab, guest, { name: 'named' }), {
    code: 1,
    stderr: /UNAUTHORIZED.*guest cannot deploy/,
  });
  for (const call of [
    guest.run.scale('named', 3),
    guest.run.delete('named'),
    guest.run.rollback('named'),
  ].map(failureOf))
    t.match(await call, { code: 'UNAUTHORIZED' });
  t.notOk(isOnDisk(guest, 'unnamed'));
  await laptop.admin.removeTrust('guest');
  await until('the guest forgets them', async () => (await guest.run.list()).length === 0);
});

t.test("a member that takes another's name does not get its consent", async (t) => {
  await laptop.stop();
  await mini.stop();
  mini.name = 'laptop';
  await mini.start();
  await linked([desktop, mini]);
  const { workers } = await deploy(lab, mini, { name: 'unnamed', minWorkers: 2, version: 2 });
  t.notOk(nodesOf(workers).includes('desktop'));
  t.equal(workers.length, 2);
});

t.test('removing a member stops its code', async (t) => {
  await mini.stop();
  const workers = await untilWorkers(desktop, 'named', 2);
  await desktop.admin.removeTrust(laptop.info.id);
  await until('its workers are gone', () => !workers.some(({ pid }) => isAlive(pid)));
  await until('it says why', async () => (await desktop.run.status('named')).problem);
  t.match(await desktop.run.status('named'), {
    workers: [],
    problem: /No member in reach runs services from laptop/,
  });
});

t.test("a worker gets its declared variables and a minimum, not the daemon's", async (t) => {
  const node = await lab.node('secretive', { env: { AWS_SECRET_ACCESS_KEY: 'hush', TZ: 'UTC' } }).start();
  await deploy(lab, node, {
    name: 'app',
    env: { A: 'declared', B: 'declared' },
    flags: ['--env', 'B=given'],
  });
  const { env } = await new MemRun(node.socket).invoke('app', { env: true });
  t.has(env, { A: 'declared', B: 'given', TZ: 'UTC', MEMCLOUD_SOCKET: node.socket });
  const documented =
    /^(A|B|PATH|HOME|USER|LOGNAME|TMPDIR|LANG|LC_ALL|TZ|NODE_EXTRA_CA_CERTS|NODE_OPTIONS|MEMCLOUD_SOCKET)$/;
  t.same(
    Object.keys(env).filter((name) => !documented.test(name)),
    [],
  );

  await t.test('and a bundle that was changed on disk is not run', async (t) => {
    const run = new MemRun(node.socket);
    const { deploymentId } = await run.status('app');
    await node.stop();
    writeFileSync(join(node.home, 'run/deployments', deploymentId, 'bundle'), 'something else');
    await node.start();
    t.match(
      await until('it says so', async () => (await run.status('app')).problem),
      /No member in reach has the code/,
    );
  });
});
