import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { isAlive, Lab, until } from '../support/nodes.js';
import { deploy, failureOf, servicePool, untilWorkers } from '../support/services.js';

const lab = Lab.of(t);
const [node] = await servicePool(lab, { laptop: [] });
const { run } = node;
const untilQueue = (name, depth, inFlight) =>
  until(`${depth} wait and ${inFlight} run`, async () => {
    const queue = await run.queue(name);
    return queue.depth === depth && queue.inFlight === inFlight && queue;
  });

t.test('concurrency is a hard bound, the excess waits, and past the queue callers are refused', async (t) => {
  await deploy(lab, node, { name: 'narrow', concurrency: 3, queueLimit: 100 });
  const gate = lab.path('narrow-gate');
  const accepted = Array.from({ length: 103 }, (_, n) => run.invoke('narrow', { gate, n }));
  await untilQueue('narrow', 100, 3);
  t.match(await failureOf(run.invoke('narrow')), { code: 'OVERLOADED', message: 'queueLimit is 100' });
  await until('the queue has an age', async () => (await run.queue('narrow')).oldestMs > 0);
  writeFileSync(gate, '');
  const results = await Promise.all(accepted);
  t.same(
    results.map(({ n }) => n),
    [...results.keys()],
  );
  t.equal(results.at(-1).mostRunning, 3);
  t.same(await run.queue('narrow'), { depth: 0, inFlight: 0, oldestMs: 0 });
});

t.test(
  'a call whose worker dies gets an error and is not run again, while those that waited are run',
  async (t) => {
    const [mark, gate] = [lab.path('died-mark'), lab.path('died-gate')];
    const [{ pid, id }] = await untilWorkers(node, 'narrow', 1);
    const running = [1, 2, 3].map(() => failureOf(run.invoke('narrow', { mark, gate })));
    const waiting = run.invoke('narrow');
    await until(
      'three have started',
      () => existsSync(mark) && readFileSync(mark, 'utf8').split('\n').length === 4,
    );
    process.kill(pid, 'SIGKILL');
    for (const failure of await Promise.all(running))
      t.match(failure, { code: 'HANDLER_FAILED', message: new RegExp(`${id} on laptop died[^]*SIGKILL`) });
    t.not((await waiting).pid, pid);
    t.equal(readFileSync(mark, 'utf8').split('\n').length, 4);
    t.match(await failureOf(run.invoke('narrow', { exit: true })), { message: 'exited with code 7' });
    await run.delete('narrow');
  },
);

t.test('timeoutSeconds', async (t) => {
  await deploy(lab, node, { name: 'timed', timeoutSeconds: 0.5, concurrency: 1 });
  const never = lab.path('never');
  const [{ pid }] = await untilWorkers(node, 'timed', 1);
  t.match(await failureOf(run.invoke('timed', { gate: never })), { code: 'TIMEOUT', message: '500ms' });
  t.equal((await run.invoke('timed')).pid, pid, 'a handler that heeds its signal leaves the worker warm');

  for (const [what, payload] of [
    ['a busy loop', { spin: true }],
    ['a handler that ignores its signal', { gate: never, deaf: true }],
  ]) {
    const before = (await run.invoke('timed')).pid;
    t.match(await failureOf(run.invoke('timed', payload)), { code: 'TIMEOUT' }, what);
    t.not((await run.invoke('timed')).pid, before, `${what} is ended`);
    await until('the old worker is gone', () => !isAlive(before));
  }
  await run.delete('timed');
});

t.test('a worker in a busy loop is sent no more requests, so they do not die with it', async (t) => {
  await deploy(lab, node, { name: 'stuck', timeoutSeconds: 0.5 });
  const { pid } = await run.invoke('stuck');
  t.match(await failureOf(run.invoke('stuck', { gate: lab.path('never'), deaf: true })), { code: 'TIMEOUT' });
  t.equal((await run.invoke('stuck')).pid, pid, 'one that only ignores its signal goes on serving');
  await run.delete('stuck');

  await deploy(lab, node, { name: 'stuck', timeoutSeconds: 0.5, queueLimit: 1 });
  t.match(await failureOf(run.invoke('stuck', { spin: true })), { code: 'TIMEOUT' });
  t.match(await failureOf(run.invoke('stuck')), { result: { version: 1 } }, 'right after its timeout');

  await deploy(lab, node, { name: 'stuck', timeoutSeconds: 4 });
  await untilWorkers(node, 'stuck', 1);
  const spinning = failureOf(run.invoke('stuck', { spin: true }));
  await untilWorkers(node, 'stuck', 1, ([{ heartbeatAgeMs }]) => heartbeatAgeMs > 2500);
  t.match(
    await failureOf(run.invoke('stuck')),
    { result: { version: 1 } },
    'and before it, once it is silent',
  );
  t.match(await spinning, { code: 'TIMEOUT' });
  await run.delete('stuck');
});

t.test('memory is enforced on RSS', async (t) => {
  await deploy(lab, node, { name: 'small', memory: '128Mi' });
  for (const hoard of ['buffers', 'heap']) {
    const failure = await failureOf(run.invoke('small', { hoard }));
    t.match(failure, { code: 'HANDLER_FAILED', message: /ran out of memory.*128 MiB/ }, hoard);
  }
  t.match(await run.invoke('small'), { version: 1 });
  const init = 'globalThis.kept = Buffer.alloc(200 * 2 ** 20, 1)';
  t.match(await deploy(lab, node, { name: 'small', memory: '128Mi', init }), {
    state: 'FAILED',
    error: 'out of memory',
  });
  await run.delete('small');
});

t.test('a worker that cannot start is tried again, and callers are told why', async (t) => {
  const [broken, mended] = [lab.path('broken'), lab.path('mended')];
  const init = `if (existsSync(${JSON.stringify(broken)}) && !existsSync(${JSON.stringify(mended)})) throw new Error('no database')`;
  await deploy(lab, node, { name: 'flaky', init });
  writeFileSync(broken, '');
  await failureOf(run.invoke('flaky', { exit: true }));
  t.match(await failureOf(run.invoke('flaky')), { code: 'UNAVAILABLE', message: /not run[^]*no database/ });
  t.match(await run.status('flaky'), { problem: /0 of 1 worker[^]*no database/ });
  writeFileSync(mended, '');
  await untilWorkers(node, 'flaky', 1);
  t.equal((await run.status('flaky')).problem, null);
  await run.delete('flaky');
});

t.test('status says why a service whose workers keep crashing has none', async (t) => {
  await deploy(lab, node, { name: 'crashing' });
  for (let crashes = 0; crashes < 4; crashes++) await failureOf(run.invoke('crashing', { exit: true }));
  const problem = await until('it has a problem', async () => (await run.status('crashing')).problem);
  t.match(problem, /0 of 1 worker.*keep ending on laptop.*exited with code 7/);
  t.match(await run.invoke('crashing'), { version: 1 }, 'a caller waits the pause out');
  t.equal((await run.status('crashing')).problem, null);
  await run.delete('crashing');
});

t.test('a deploy whose code exits by itself fails with what it printed', async (t) => {
  const quit = "console.error('TOKEN is not set'); process.exit(1);";
  for (const where of ['header', 'init']) {
    const { error } = await deploy(lab, node, { name: 'quitter', [where]: quit });
    t.match(error, /exited with code 1\. It last printed:\nTOKEN is not set$/, where);
  }
  await run.delete('quitter');
});

t.test('workers follow the queue, to zero and back', async (t) => {
  await deploy(lab, node, { name: 'elastic', minWorkers: 0, maxWorkers: 3, concurrency: 1, idleSeconds: 1 });
  await untilWorkers(node, 'elastic', 0);
  const gate = lab.path('elastic-gate');
  const calls = Array.from({ length: 8 }, () => run.invoke('elastic', { gate }));
  await untilQueue('elastic', 5, 3);
  writeFileSync(gate, '');
  t.equal(new Set((await Promise.all(calls)).map(({ worker }) => worker)).size, 3);
  await untilWorkers(node, 'elastic', 0);
  t.match(
    await run.result(await run.submit('elastic'), { wait: true }),
    { state: 'done' },
    'a submitted request wakes it too',
  );
  await run.delete('elastic');
});

t.test('a count from scale outlasts a redeploy, unless the range changes', async (t) => {
  await deploy(lab, node, { name: 'fixed' });
  await run.scale('fixed', 2);
  t.equal((await deploy(lab, node, { name: 'fixed', version: 2 })).workers.length, 2);
  t.same((await run.scale('fixed', 0)).workers, []);
  t.match(await run.invoke('fixed'), { version: 2 });
  t.match(await deploy(lab, node, { name: 'fixed', maxWorkers: 2 }), {
    spec: { minWorkers: 1, maxWorkers: 2 },
  });
});

t.test('a count from deploy lasts for that deployment', async (t) => {
  t.equal((await deploy(lab, node, { name: 'once', flags: ['--workers', '2'] })).workers.length, 2);
  t.match(await run.scale('once', 'auto'), { spec: { minWorkers: 2, maxWorkers: 2 } });
  t.match(await deploy(lab, node, { name: 'once' }), { spec: { minWorkers: 1, maxWorkers: 1 } });
  await run.delete('once');
});

t.test('no worker outlives its daemon, not in a busy loop, and nor do its children', async (t) => {
  const { pid, child } = await run.invoke('fixed', { child: true });
  const mark = lab.path('spinning');
  const call = failureOf(run.invoke('fixed', { mark, spin: true }));
  await until('it spins', () => existsSync(mark));
  await node.kill();
  t.match(await call, { code: 'UNAVAILABLE' });
  await until('both are gone', () => !isAlive(pid) && !isAlive(child));
});
