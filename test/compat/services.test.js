// memrun and the workers' cache between members of two releases.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { digest } from '../support/local.js';
import { KiB, Lab, linked, until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { bytesFor } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { deploy, failureOf, nodesOf, untilWorkers, WILLING } from '../support/services.js';
import { bothWays, CURRENT, startOn } from './support.js';

/** Text that takes several messages between members. */
const longText = (name) => bytesFor(name, 300 * KiB).toString('hex');

async function startPair(lab, ...members) {
  const nodes = await Promise.all(
    members.map(([name, release, flags]) => startOn(release, lab.node(name), flags)),
  );
  await nodes[1].join(nodes[0]);
  await linked(nodes);
  return nodes;
}

async function hostedByTheOther(t, one, other) {
  const lab = Lab.of(t);
  const nodes = await startPair(lab, ['owner', one, ['--worker-memory', '0']], ['host', other, WILLING]);
  const [owner, host] = nodes;

  await t.test('the code goes to the host, and both members report its worker', async (t) => {
    const header = `globalThis.padding = '${longText('bundle')}';`;
    t.match(await deploy(lab, owner, { name: 'app', header, maxAttempts: 1 }), { code: 0, state: 'READY' });
    for (const node of nodes) t.same(nodesOf(await untilWorkers(node, 'app', 1)), ['host']);
  });

  for (const [node, peer] of [nodes, nodes.toReversed()]) {
    await t.test(`requests through the ${node.name} are answered`, async (t) => {
      const echo = longText(node.name);
      t.match(await node.run.invoke('app', { n: 7 }), { version: 1, n: 7 });
      t.equal(digest(await node.run.invoke('app', { echo })), digest(echo));
      const failing = { mark: lab.path('mark'), failTimes: 99 };
      t.match(await failureOf(node.run.invoke('app', failing)), {
        code: 'HANDLER_FAILED',
        message: 'not yet',
      });

      const requests = await Promise.all(
        [{ n: 8 }, { echo }, failing].map((each) => node.run.submit('app', each)),
      );
      for (const { run } of [peer, node]) {
        const [small, large, failed] = await Promise.all(
          requests.map((each) => run.result(each, { wait: true })),
        );
        t.match(small, { state: 'done', attempts: 1, result: { n: 8 } });
        t.equal(digest(large.result), digest(echo));
        t.match(failed, { state: 'failed', code: 'HANDLER_FAILED', error: 'not yet' });
      }
    });
  }

  await t.test("the owner reads the host's logs", async (t) => {
    await owner.run.invoke('app', { log: 'from afar' });
    const find = async () => (await owner.run.logs('app')).lines.find(({ text }) => text === 'from afar');
    t.match(await until('the line is logged', find), { node: 'host', stream: 'stdout' });
  });

  await t.test('a redeploy, a rollback and the removal of a worker take effect on the host', async (t) => {
    await deploy(lab, owner, { name: 'app', version: 2 });
    t.match(await host.run.invoke('app'), { version: 2 });
    await owner.run.rollback('app');
    t.match(await host.run.invoke('app'), { version: 1 });
    const [{ id }] = await untilWorkers(owner, 'app', 1);
    await owner.run.deleteWorker('app', id);
    await untilWorkers(owner, 'app', 1, ([worker]) => worker.id !== id);
  });

  await t.test("the host's full queue rejects a request through the owner", async (t) => {
    await deploy(lab, owner, { name: 'app', concurrency: 1, queueLimit: 1 });
    await untilWorkers(owner, 'app', 1);
    const gate = lab.path('full-gate');
    const accepted = [0, 1].map((n) => host.run.invoke('app', { gate, n }));
    await until('one runs and one waits', async () => (await host.run.queue('app')).depth === 1);
    const excess = owner.run.invoke('app', {}, { signal: AbortSignal.timeout(20_000) });
    t.match(await failureOf(excess), { code: 'OVERLOADED' });
    writeFileSync(gate, '');
    t.match(await Promise.all(accepted), [{ n: 0 }, { n: 1 }]);
  });

  await t.test('the host finishes the queued requests of an owner that is killed', async (t) => {
    await deploy(lab, owner, { name: 'app', version: 3, concurrency: 2 });
    const gate = lab.path('gate');
    const numbers = [...Array(10).keys()];
    const requests = await Promise.all(numbers.map((n) => owner.run.submit('app', { gate, n })));
    await owner.kill();
    writeFileSync(gate, '');
    const numbersThrough = ({ run }) =>
      Promise.all(requests.map(async (each) => (await run.result(each, { wait: true })).result?.n));
    t.same(await numbersThrough(host), numbers);
    await owner.start();
    await linked(nodes);
    t.same(await numbersThrough(owner), numbers);
  });

  await t.test('deleting the service removes it from both', async (t) => {
    await host.run.delete('app');
    await until('the owner forgets it', async () => (await owner.run.list()).length === 0);
    t.match(await failureOf(owner.run.invoke('app')), { code: 'NOT_FOUND' });
  });
}

async function hostedByBoth(t, old) {
  const lab = Lab.of(t);
  const origin = await startOrigin(t);
  const nodes = await startPair(lab, ['old', old, WILLING], ['new', CURRENT, WILLING]);
  await deploy(lab, nodes[0], { name: 'app', minWorkers: 2, stickyKey: 'key' });
  const [workers] = await Promise.all(nodes.map((node) => untilWorkers(node, 'app', 2)));
  t.same(nodesOf(workers), ['new', 'old']);

  const routesOf = async ({ run }) => {
    const names = [];
    for (let key = 0; key < 40; key++) {
      const { worker } = await run.invoke('app', { key });
      names.push(workers.find(({ id }) => id === worker).node);
    }
    return names;
  };
  const routes = await routesOf(nodes[0]);
  t.same(await routesOf(nodes[1]), routes, 'both releases send a sticky key to the same worker');

  for (const [first, second] of [nodes, nodes.toReversed()]) {
    await t.test(
      `the ${second.name} release copies a file from the cache of the ${first.name} one`,
      async (t) => {
        const path = `/${first.name}.txt`;
        const fetchOn = async ({ name, run }, refresh) => {
          const key = routes.indexOf(name);
          const { worker, text } = await run.invoke('app', { key, url: origin.url(path), refresh });
          return [workers.find(({ id }) => id === worker).node, digest(text)];
        };
        for (const [downloads, refresh] of [
          [1, false],
          [2, true],
        ]) {
          origin.files[path] = longText(`${path} ${downloads}`);
          t.same(await fetchOn(first, refresh), [first.name, digest(origin.files[path])]);
          t.same(await fetchOn(second), [second.name, digest(origin.files[path])]);
          t.equal(
            origin.count(path),
            downloads,
            refresh ? 'a refresh replaces both copies' : 'it is downloaded once',
          );
        }
      },
    );
  }
}

testEachRelease(t, async (t, old) => {
  await bothWays(t, old, (one, other) => `the ${one} release deploys to the ${other} one`, hostedByTheOther);
  await t.test('a service with a worker on each release', (t) => hostedByBoth(t, old));
});
