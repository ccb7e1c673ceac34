// What an earlier release wrote to disk, opened by the checkout.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { writeInHome } from '../support/local.js';
import { allEvents, FEEDER, MemoryDaemon, message, walk } from '../support/memory.js';
import { Lab, linked, MiB, until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { testEachRelease } from '../support/releases.js';
import { deploy, untilWorkers } from '../support/services.js';
import { checkRelease, CURRENT, startOn } from './support.js';

const CONFIG = `name = "configured"
memory = "48mb"
mode = "cache"
port = 0
mdns = false
replicas = 3
worker-memory = "1gb"
accept-services = ["friend"]
`;

async function identityAndTrust(t, old) {
  const lab = Lab.of(t);
  const node = lab.node('configured');
  writeInHome(node, 'config.toml', CONFIG);
  const startFromConfig = async (release) => {
    node.info = await node.use(release).json('node', 'start');
    checkRelease(node);
    return node.info;
  };
  const [before, friend, removed] = await Promise.all([
    startFromConfig(old),
    ...['friend', 'removed'].map((name) => startOn(old, lab.node(name))),
  ]);
  for (const other of [friend, removed]) await other.join(node);
  await linked([node, friend, removed]);
  await node.admin.removeTrust('removed');
  await node.cloud.updatePeerQuota('friend', '5mb');
  const trusted = await node.admin.trusted();
  const token = readFileSync(join(node.home, 'token'), 'utf8').trim();
  // With the friend stopped, the node can know only what is in its own folder.
  await friend.stop();
  await node.stop();

  t.hasStrict(await startFromConfig(CURRENT), { id: before.id, name: 'configured', limitBytes: 48 * MiB });
  const trustedNow = await node.admin.trusted();
  t.same(
    trustedNow.map(({ id }) => id),
    [friend.info.id],
  );
  t.hasStrict(trustedNow, trusted);
  t.equal((await node.admin.openHttp()).token, token);
  await node.cloud.set('key', 'value');
  t.equal((await node.cloud.inspect('key')).mode, 'cache');
  await friend.start();
  await linked([node, friend]);
  t.match(await node.cloud.peers(), [{ name: 'friend', allowedBytes: 5 * MiB }]);
}

async function servicesQueueAndCache(t, old) {
  const lab = Lab.of(t);
  const origin = await startOrigin(t, { '/data.txt': 'as first downloaded' });
  const [url, gate] = [origin.url('/data.txt'), lab.path('gate')];
  const node = await startOn(old, lab.node('laptop'));
  await deploy(lab, node, { name: 'app', version: 1 });
  await deploy(lab, node, { name: 'app', version: 2, concurrency: 2, flags: ['--env', 'GREETING=hello'] });
  await node.run.invoke('app', { url });
  const done = await node.run.result(await node.run.submit('app', { echo: 'kept' }), { wait: true });
  const numbers = [...Array(20).keys()];
  const pending = await Promise.all(numbers.map((n) => node.run.submit('app', { gate, n })));
  await until('two run and the rest wait', async () => (await node.run.queue('app')).inFlight === 2);
  const { workers, ...status } = await node.run.status('app');
  // A kill also leaves the databases' write-ahead logs for the checkout to read.
  await node.kill();
  origin.files['/data.txt'] = 'changed since';

  await startOn(CURRENT, node);
  await untilWorkers(node, 'app', workers.length);
  t.hasStrict(await node.run.status('app'), status, 'the service is as it was');
  t.hasStrict(await node.run.result(done.requestId), done, 'a finished request keeps its result');
  writeFileSync(gate, '');
  const outcomes = await Promise.all(pending.map((request) => node.run.result(request, { wait: true })));
  t.same(
    outcomes.map(({ result }) => result?.n),
    numbers,
    'the pending requests run',
  );
  t.match(await node.run.invoke('app', { url, env: true }), {
    version: 2,
    env: { GREETING: 'hello' },
    text: 'as first downloaded',
  });
  t.equal(origin.count(), 1, 'the cached file is not downloaded again');
  await node.run.rollback('app');
  t.match(await node.run.invoke('app'), { version: 1 }, 'the version before is still there');
}

/** All that a memory daemon shows of its two databases. */
async function contentsOf({ client }) {
  const toc = [...(await walk(client)).values()];
  const gripIds = toc.flatMap(({ bullets }) => bullets.flatMap(({ gripIds }) => gripIds));
  return {
    events: await allEvents(client),
    toc,
    grips: await Promise.all(gripIds.map((id) => client.expandGrip(id))),
    hits: (await client.search('ledger')).map((hit) => ({ ...hit, score: undefined })),
    facts: await client.listFacts(),
    factsOfBen: await client.listFacts({ userId: 'ben' }),
    categories: await client.listCategories(),
    recalled: (await client.recall('What do I drink?')).items.map(({ id }) => id),
  };
}

async function learn(daemon, ...events) {
  await daemon.client.ingestBatch(events);
  await daemon.runJobs();
  const { lastError } = await daemon.client.runJob(FEEDER);
  if (lastError) throw new Error(lastError);
}

async function agentMemory(t, old) {
  const daemon = await new MemoryDaemon(Lab.of(t), { release: old }).start();
  checkRelease(daemon);
  await learn(
    daemon,
    message('2025-12-30T10:00Z', 'I love dark roast coffee, with no sugar.', { metadata: { cwd: '/cafe' } }),
    message('2026-01-30T10:00Z', 'We chose SQLite for the ledger.', { sessionId: 'work' }),
    message('2026-02-02T10:00Z', 'I keep quokkas.', { sessionId: 'pets', metadata: { user_id: 'ben' } }),
  );
  await daemon.client.memorize({ content: Buffer.from('Bees need water.') });
  const before = await contentsOf(daemon);
  await daemon.json('stop');

  daemon.release = CURRENT;
  checkRelease(await daemon.start());
  const after = await contentsOf(daemon);
  for (const [name, items] of Object.entries(before)) {
    t.ok(items.length > 0, `the old release wrote ${name}`);
    t.equal(after[name].length, items.length);
    t.hasStrict(after[name], items, `the checkout reads the same ${name}`);
  }

  await learn(
    daemon,
    message('2026-02-03T10:00Z', 'Project Apollo is due next Friday.', { sessionId: 'later' }),
  );
  t.equal((await daemon.client.listFacts()).length, before.facts.length + 1, 'only the new event is learned');
  t.equal(await daemon.client.forget({ sessionId: 'work' }), 1);
  t.notMatch(
    JSON.stringify(await daemon.client.listFacts()),
    /SQLite/,
    'an old fact is deleted with its event',
  );
}

testEachRelease(t, async (t, old) => {
  await t.test('a node keeps its identity, trust and settings', (t) => identityAndTrust(t, old));
  await t.test('a node keeps its services, queue and disk cache', (t) => servicesQueueAndCache(t, old));
  await t.test('agent memory keeps its events and its knowledge', (t) => agentMemory(t, old));
});
