import { randomBytes } from 'node:crypto';
import t from 'tap';
import { inParallel, Lab, MiB, until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { deploy, failureOf, nodesOf, servicePool, untilWorkers, WILLING } from '../support/services.js';

const lab = Lab.of(t);
const nodes = await servicePool(lab, { laptop: [], desktop: WILLING, shy: [] });
const [laptop, desktop, shy] = nodes;
const KEYS = Array.from({ length: 50 }, (_, key) => key);
const workersByKey = (node) =>
  Promise.all(KEYS.map(async (key) => (await node.run.invoke('sticky', { key })).worker));

t.test('3,000 requests over 50 keys, from all three members', async (t) => {
  const origin = await startOrigin(
    t,
    Object.fromEntries(KEYS.slice(0, 7).map((file) => [`/${file}`, `file ${file}`])),
  );
  const status = await deploy(lab, laptop, { name: 'sticky', stickyKey: 'key', flags: ['--workers', '4'] });
  t.match(status, { code: 0, state: 'READY' });
  t.same(
    nodesOf(status.workers),
    ['desktop', 'desktop', 'laptop', 'laptop'],
    'workers are on the willing members only',
  );

  const workersByKey = KEYS.map(() => new Set());
  let wrong = 0;
  await inParallel(3000, 32, async (n) => {
    const key = n % 50;
    const payload = { key: n % 4 === 0 ? String(key) : key, url: origin.url(`/${n % 7}`) };
    const { worker, text } = await nodes[n % 3].run.invoke('sticky', payload);
    workersByKey[key].add(worker);
    wrong += Number(text !== `file ${n % 7}`);
  });
  t.equal(wrong, 0);
  t.same(
    workersByKey.map(({ size }) => size),
    KEYS.map(() => 1),
    'each key stays on one worker',
  );
  t.equal(new Set(workersByKey.flatMap((set) => [...set])).size, 4, 'every worker has keys');
  t.equal(origin.count(), 7, 'each file is downloaded once');
  const { workers } = await shy.run.status('sticky');
  t.equal(
    workers.reduce((sum, { served }) => sum + served, 0),
    3000,
  );
  t.ok(workers.every(({ rssBytes, heartbeatAgeMs }) => rssBytes > 10 * MiB && heartbeatAgeMs !== null));
});

t.test('a payload without the sticky fields is refused by name', async (t) => {
  for (const call of [shy.run.invoke('sticky', { other: 1 }), shy.run.submit('sticky', [1])])
    t.match(await failureOf(call), { code: 'BAD_REQUEST', message: 'lacks "key"' });
  t.match(await failureOf(shy.run.invoke('nothing')), { code: 'NOT_FOUND', message: 'memrun ls' });
});

t.test('scaling moves keys only to the new worker, and back again', async (t) => {
  const before = await workersByKey(shy);
  await shy.run.scale('sticky', 5);
  const after = await workersByKey(desktop);
  const moved = after.filter((worker, key) => worker !== before[key]);
  t.ok(moved.length > 0 && moved.length <= 20, `${moved.length} of 50 moved`);
  t.equal(new Set(moved).size, 1);
  t.notOk(before.includes(moved[0]));
  t.equal((await desktop.run.scale('sticky', 4)).workers.length, 4);
  t.same(await workersByKey(laptop), before);
});

t.test("a deleted worker's successor takes over its keys", async (t) => {
  const before = await workersByKey(laptop);
  await shy.run.deleteWorker('sticky', before[0]);
  await untilWorkers(laptop, 'sticky', 4);
  const after = await workersByKey(laptop);
  t.not(after[0], before[0]);
  t.same(
    after,
    before.map((worker) => (worker === before[0] ? after[0] : worker)),
  );
});

t.test('a payload and a result of many chunks cross between members whole', async (t) => {
  const echo = randomBytes(5 * MiB).toString('hex');
  t.ok((await shy.run.invoke('sticky', { key: 1, echo })).equals(Buffer.from(echo)));
  const { result } = await desktop.run.result(await shy.run.submit('sticky', { key: 1, echo }), {
    wait: true,
  });
  t.ok(result.equals(Buffer.from(echo)));
});

t.test("logs are merged from all members, with each line's request", async (t) => {
  const { cursor } = await shy.run.logs('sticky');
  const ids = [];
  for (const key of KEYS) ids.push((await shy.run.submit('sticky', { key, log: `line ${key}` })).requestId);
  await Promise.all(ids.map((id) => shy.run.result(id, { wait: true })));
  const page = await shy.run.logs('sticky', { cursor });
  t.same(
    page.lines.map(({ requestId, text }) => `${requestId} ${text}`).sort(),
    ids.map((id, key) => `${id} line ${key}`).sort(),
  );
  t.same([...new Set(nodesOf(page.lines))], ['desktop', 'laptop']);
  t.same((await shy.run.logs('sticky', { cursor: page.cursor })).lines, []);
  t.equal((await shy.run.logs('sticky', { lines: 3 })).lines.length, 3);
});

t.test('with no sticky key, a busy worker is passed over', async (t) => {
  await laptop.run.delete('sticky');
  t.same(await shy.run.list(), []);
  await deploy(lab, laptop, { name: 'plain', concurrency: 4, minWorkers: 2 });
  const gate = lab.path('gate');
  const slow = shy.run.invoke('plain', { gate });
  await until('it runs', async () => (await shy.run.queue('plain')).inFlight === 1);
  const [idle] = (await shy.run.status('plain')).workers.filter(({ inFlight }) => inFlight === 0);
  const host = nodes.find(({ name }) => name === idle.node);
  // The host goes last: its own call could show in the load that it reports to others.
  for (const node of [shy, host])
    t.equal((await node.run.invoke('plain')).worker, idle.id, `from ${node.name}`);
  await laptop.run.invoke('plain', { mark: gate });
  t.not((await slow).worker, idle.id);
});
