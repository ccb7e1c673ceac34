import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { filesIn, Lab, linked, run, until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import {
  deploy,
  failureOf,
  nodesOf,
  servicePool,
  steadyLoad,
  untilWorkers,
  WILLING,
} from '../support/services.js';

const BROKEN = { version: 99, init: "throw new Error('the index is corrupt')" };
const versionsOf = (results) => [...new Set(results.map(({ version }) => version))].sort();

for (const [budget, flags] of [
  ['with room to spare', []],
  ['with every budget full', ['--worker-memory', '256mb']],
]) {
  t.test(`under steady load, ${budget}, no request is lost`, async (t) => {
    const lab = Lab.of(t);
    const nodes = await servicePool(lab, { laptop: flags, desktop: [...WILLING, ...flags] });
    const [laptop, desktop] = nodes;
    const service = { name: 'app', stickyKey: 'key', minWorkers: 2 };
    const first = await deploy(lab, laptop, service);
    const stop = steadyLoad(nodes, 'app');
    const version = async () => (await desktop.run.invoke('app', { key: 1 })).version;

    const second = await deploy(lab, laptop, { ...service, version: 2 });
    t.match(second, { code: 0, state: 'READY', previousDeploymentId: first.deploymentId });
    t.equal(await version(), 2);

    const failed = await deploy(lab, laptop, { ...service, ...BROKEN });
    t.match(failed, { code: 1, state: 'FAILED', error: /the index is corrupt[^]*app\.mjs:3/ });
    t.match(await desktop.run.status('app'), {
      state: 'FAILED',
      isServing: true,
      deploymentId: second.deploymentId,
    });
    t.equal(await version(), 2);

    t.match(await desktop.run.rollback('app'), { state: 'READY', deploymentId: first.deploymentId });
    t.equal(await version(), 1);
    t.same(nodesOf(await untilWorkers(laptop, 'app', 2)), ['desktop', 'laptop']);

    const { results, errors } = await stop();
    t.same(errors, []);
    t.same(versionsOf(results), [1, 2]);
    const kept = (node) => readdirSync(join(node.home, 'run/deployments')).sort().join();
    const wanted = [first.deploymentId, second.deploymentId].sort().join();
    await until('only the versions that can serve are on disk', () =>
      nodes.every((node) => kept(node) === wanted),
    );
  });
}

t.test('on a single node', async (t) => {
  const lab = Lab.of(t);
  const [node] = await servicePool(lab, { laptop: ['--worker-memory', '300mb'] });
  t.notOk(existsSync(join(node.home, 'run')), 'a node with no services keeps nothing for them');

  await t.test('a first deploy that fails is listed, and says why to callers', async (t) => {
    t.match(await deploy(lab, node, { name: 'app', ...BROKEN }), {
      code: 1,
      state: 'FAILED',
      isServing: false,
    });
    t.match(await failureOf(node.run.invoke('app')), {
      code: 'UNAVAILABLE',
      message: 'the index is corrupt',
    });
    t.match(await failureOf(node.run.rollback('app')), {
      code: 'BAD_REQUEST',
      message: 'no earlier version',
    });
  });

  await t.test('the only worker is replaced in a full budget, and requests wait for it', async (t) => {
    t.match(await deploy(lab, node, { name: 'app' }), { state: 'READY', error: null });
    const stop = steadyLoad([node], 'app');
    t.match(await deploy(lab, node, { name: 'app', ...BROKEN }), { state: 'FAILED' });
    t.match(await deploy(lab, node, { name: 'app', version: 2 }), { state: 'READY' });
    t.same((await stop()).errors, []);
  });

  await t.test('a worker that fits nowhere fails the deploy, and the old one is left alone', async (t) => {
    const [{ pid }] = await untilWorkers(node, 'app', 1);
    const status = await deploy(lab, node, { name: 'app', memory: '1Gi' });
    t.match(status, {
      code: 1,
      error: /needs 1 GiB.*laptop has 44 MiB.*--worker-memory/,
      workers: [{ pid }],
    });
    t.match(await node.run.scale('app', 2), { problem: /1 of 2 workers/ });
    await node.run.delete('app');
  });

  await t.test('inline dependencies are installed once, and a failed install fails the deploy', async (t) => {
    const [folder, installs] = [lab.path('greeting'), lab.path('installs')];
    mkdirSync(folder);
    const scripts = { postinstall: `echo installed >> '${installs}'` };
    writeFileSync(
      join(folder, 'package.json'),
      JSON.stringify({ name: 'greeting', version: '1.0.0', scripts }),
    );
    writeFileSync(join(folder, 'index.js'), "module.exports = 'hello';");
    await run(['tar', 'czf', 'greeting.tgz', 'greeting'], { cwd: lab.folder });
    const using = (tarball) => ({
      name: 'app',
      memory: '128Mi',
      minWorkers: 2,
      version: 'greeting',
      header: `// /// script\n// dependencies = ["greeting@file:${lab.path(tarball)}"]\n// ///\nimport greeting from 'greeting';\n`,
    });
    t.match(await deploy(lab, node, using('greeting.tgz')), { code: 0, workers: [{}, {}] });
    t.match(await deploy(lab, node, using('absent.tgz')), {
      code: 1,
      state: 'FAILED',
      error: /could not be installed[^]*absent\.tgz/,
    });

    await node.kill();
    await node.start();
    t.equal((await node.run.invoke('app')).version, 'hello', 'the service comes back after a restart');
    t.equal(readFileSync(installs, 'utf8'), 'installed\n');
  });
});

t.test('a service outlives the laptop that deployed it', async (t) => {
  const lab = Lab.of(t);
  const origin = await startOrigin(t, { '/model': 'the weights of the model' });
  const [laptop, desktop] = await servicePool(lab, {
    laptop: [],
    desktop: [...WILLING, '--worker-memory', '1gb'],
  });
  t.same(nodesOf((await deploy(lab, laptop, { name: 'app' })).workers), ['laptop']);
  await laptop.run.invoke('app', { url: origin.url('/model') });

  await t.test("a worker that moves is warmed with its predecessor's files", async (t) => {
    await desktop.stop();
    await desktop.start([...WILLING, '--worker-memory', '2gb']);
    await linked([laptop, desktop]);
    // Only the desktop may run what the desktop deploys.
    t.same(nodesOf((await deploy(lab, desktop, { name: 'app', version: 2 })).workers), ['desktop']);
    t.ok(
      filesIn(join(desktop.home, 'run/cache')).some((file) => String(file) === 'the weights of the model'),
    );
    t.equal(origin.count(), 1);
    await laptop.run.rollback('app');
  });

  await t.test('when the laptop stops, no request through the desktop is lost', async (t) => {
    await desktop.run.scale('app', 2);
    await untilWorkers(desktop, 'app', 2, (workers) => nodesOf(workers).join() === 'desktop,laptop');
    const stop = steadyLoad([desktop], 'app');
    await laptop.stop();
    t.same(nodesOf(await untilWorkers(desktop, 'app', 2)), ['desktop', 'desktop']);
    t.same((await stop()).errors, []);
  });

  await t.test('the laptop hears what it missed, and takes its share again', async (t) => {
    await deploy(lab, desktop, { name: 'other' });
    await laptop.start();
    await untilWorkers(desktop, 'app', 2, (workers) => nodesOf(workers).join() === 'desktop,laptop');
    t.same(
      (await laptop.run.list()).map(({ name }) => name),
      ['app', 'other'],
    );
  });

  await t.test('it goes on after the laptop has left the pool and the desktop has restarted', async (t) => {
    await laptop.json('leave');
    await desktop.kill();
    await desktop.start();
    t.equal((await desktop.run.invoke('app')).version, 1);
  });
});
