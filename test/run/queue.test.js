import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { inParallel, Lab, linked, until } from '../support/nodes.js';
import { deploy, failureOf, servicePool, untilWorkers, WILLING } from '../support/services.js';

const linesOf = (path) => readFileSync(path, 'utf8').trim().split('\n');

async function submitMany(node, count, payload) {
  const ids = [];
  await inParallel(
    count,
    32,
    async (n) => (ids[n] = (await node.run.submit('app', { ...payload, n })).requestId),
  );
  return ids;
}

/** The `n` that each request's result has, or its error. */
async function numbersOf(node, ids) {
  const numbers = [];
  await inParallel(ids.length, 32, async (n) => {
    const { result, error } = await node.run.result(ids[n], { wait: true });
    numbers[n] = result?.n ?? error;
  });
  return numbers;
}

t.test('on one node', async (t) => {
  const lab = Lab.of(t);
  const [node] = await servicePool(lab, { laptop: [] });
  const { run } = node;
  await deploy(lab, node, { name: 'app', concurrency: 4 });

  await t.test('500 queued requests all finish after SIGKILL of a worker and of the daemon', async (t) => {
    const gate = lab.path('gate');
    const ids = await submitMany(node, 500, { gate, sleepMs: 5 });
    await until('four run', async () => (await run.queue('app')).inFlight === 4);
    t.match(await run.queue('app'), { depth: 496 });
    t.same([(await run.result(ids[0])).state, (await run.result(ids[499])).state], ['running', 'queued']);
    const [{ pid }] = await untilWorkers(node, 'app', 1);
    process.kill(pid, 'SIGKILL');
    await untilWorkers(node, 'app', 1, ([worker]) => worker.pid !== pid);
    writeFileSync(gate, '');
    await run.result(ids[20], { wait: true });
    await node.kill();
    await node.start();
    t.same(await numbersOf(node, ids), [...ids.keys()]);
  });

  await t.test('a handler that throws is tried again, up to maxAttempts', async (t) => {
    const [flaky, hopeless] = await Promise.all(
      [2, 99].map(async (failTimes) =>
        run.result(await run.submit('app', { mark: lab.path(`tries-${failTimes}`), failTimes }), {
          wait: true,
        }),
      ),
    );
    t.match(flaky, { state: 'done', attempts: 3 });
    t.match(hopeless, { state: 'failed', attempts: 5, code: 'HANDLER_FAILED', error: 'not yet' });
    t.same(linesOf(lab.path('tries-99')), Array(5).fill(hopeless.requestId), 'each attempt has the same ID');
  });

  await t.test('a request that kills its worker fails, and takes no other with it', async (t) => {
    const poison = await run.submit('app', { exit: true, sleepMs: 50 });
    const ids = await submitMany(node, 3, { sleepMs: 300 });
    t.same(await numbersOf(node, ids), [0, 1, 2]);
    t.match(await run.result(poison, { wait: true }), { state: 'failed', error: 'exited with code 7' });
  });

  await t.test('deleting the service fails what waits, and keeps what is done', async (t) => {
    const done = await run.result(await run.submit('app'), { wait: true });
    const ids = await submitMany(node, 6, { gate: lab.path('never') });
    await run.delete('app');
    for (const error of await numbersOf(node, ids)) t.match(error, /deleted/);
    t.same(await run.result(done.requestId.toUpperCase()), done);
    t.match(await failureOf(run.result('no-such-id')), { code: 'NOT_FOUND', message: 'kept for 1d' });
  });
});

t.test('in a pool', async (t) => {
  const lab = Lab.of(t);
  const nodes = await servicePool(lab, { laptop: ['--worker-memory', '0'], desktop: WILLING, mini: WILLING });
  const [laptop, desktop, mini] = nodes;
  await deploy(lab, laptop, { name: 'app', concurrency: 2, minWorkers: 2 });

  await t.test(
    'requests finish without the member that took them, which does not run them again',
    async (t) => {
      const [gate, mark] = [lab.path('gate'), lab.path('mark')];
      const ids = await submitMany(laptop, 100, { gate, mark });
      await laptop.kill();
      writeFileSync(gate, '');
      for (const node of [desktop, mini])
        t.same(await numbersOf(node, ids), [...ids.keys()], `through ${node.name}`);
      const runs = linesOf(mark).length;
      await laptop.start();
      await linked(nodes);
      t.same(await numbersOf(laptop, ids), [...ids.keys()]);
      t.equal(linesOf(mark).length, runs);
    },
  );

  await t.test("a synchronous call fails with its worker's member, and submitted ones go on", async (t) => {
    const gate = lab.path('second-gate');
    const calls = [1, 2].map(() => failureOf(laptop.run.invoke('app', { gate })));
    await until('one runs on each', async () =>
      (await laptop.run.status('app')).workers.every(({ inFlight }) => inFlight === 1),
    );
    const ids = await submitMany(laptop, 50, { gate });
    await mini.kill();
    t.match(await Promise.race(calls), {
      code: 'UNAVAILABLE',
      message: /on mini went out of reach.*may or may not have run/,
    });
    writeFileSync(gate, '');
    t.same(await numbersOf(desktop, ids), [...ids.keys()]);
    t.equal((await Promise.all(calls)).filter(({ result }) => result).length, 1);
  });

  await t.test('requests get a new standby when theirs is lost, and so survive a second loss', async (t) => {
    await mini.start();
    await linked(nodes);
    const gate = lab.path('third-gate');
    const ids = await submitMany(laptop, 20, { gate });
    await laptop.kill();
    const hasAll = (node) =>
      ['', '-wal'].map((suffix) => readFileSync(`${node.home}/run/services.db${suffix}`, 'latin1')).join();
    await until('both have them on disk', () =>
      [desktop, mini].map(hasAll).every((disk) => ids.every((id) => disk.includes(id))),
    );
    await desktop.kill();
    writeFileSync(gate, '');
    t.same(await numbersOf(mini, ids), [...ids.keys()]);
  });
});
