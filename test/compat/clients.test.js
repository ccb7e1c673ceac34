// The clients of one release against the daemons of the other.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { digest, failureOf } from '../support/local.js';
import { allEvents, MemoryDaemon, message, walk } from '../support/memory.js';
import { Lab, MiB, until } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { deploy } from '../support/services.js';
import { bothWays, checkRelease, startOn } from './support.js';

async function clientsOnDaemons(t, client, server) {
  const lab = Lab.of(t);
  const [node, daemon] = await Promise.all([
    startOn(server, lab.node('laptop')),
    new MemoryDaemon(lab, { release: server }).start(),
  ]);
  checkRelease(daemon);
  node.use(client);
  const { cloud, admin } = node;

  await t.test('MemCloud', async (t) => {
    t.match(await cloud.set('key', 'value', { mode: 'cache', ttlMs: 600_000 }), { id: /^\d+$/, copies: 1 });
    t.same(
      [String(await cloud.get('key')), await cloud.get('none'), await cloud.has('key')],
      ['value', null, true],
    );
    t.match(await cloud.inspect('key'), {
      key: 'key',
      size: 5,
      mode: 'cache',
      ttlMs: Number,
      holders: ['laptop'],
    });

    const bytes = bytesFor('large', 3 * MiB);
    await cloud.set('large', bytes);
    t.equal(digest(await cloud.get('large')), digest(bytes));
    const stream = await cloud.storeStream([bytes]);
    t.equal(digest(await buffer(cloud.loadStream(stream, { start: MiB }))), digest(bytes.subarray(MiB)));
    const block = await cloud.store('block');
    t.same([String(await cloud.load(block)), await cloud.free(block)], ['block', true]);

    const error = await failureOf(cloud.load(block));
    t.ok(error instanceof client.sdk.MemCloudError);
    t.equal(error.code, 'NOT_FOUND');
    t.same(await cloud.keys(), ['key', 'large']);
    t.match(await cloud.stats(), { keys: 2, blocks: 1, limitBytes: 64 * MiB, peers: 0 });
    t.match(await admin.info(), { id: node.info.id, name: 'laptop', pid: node.info.pid });
    t.same([await cloud.peers(), await admin.trusted(), await admin.requests()], [[], [], []]);
    t.equal(await cloud.delete('large'), true);
    t.same(await cloud.flush(), { deleted: 2, unreachable: [] });
  });

  await t.test('MemCloud from CommonJS, and memcli', async (t) => {
    const { MemCloud } = createRequire(join(client.root, 'package.json'))('memcloud');
    await new MemCloud(node.socket).set('required', 'yes');
    t.match(await node.cli(['get', 'required']), { code: 0, stdout: /^yes\n?$/ });
    t.match(await node.json('node', 'status'), { running: true, id: node.info.id });
  });

  await t.test('memrun, and MemRun over the socket and over HTTP', async (t) => {
    t.match(await deploy(lab, node, { name: 'app' }), { code: 0, state: 'READY' });
    const { apiUrl, token } = await admin.openHttp();
    for (const target of [node.socket, { url: apiUrl, token }]) {
      const run = new client.run.MemRun(target);
      t.match(await run.invoke('app', { n: 1, log: 'hello' }), { version: 1, n: 1 });
      t.same(await run.invoke('app', { echo: 'bytes' }), Buffer.from('bytes'));
      const request = await run.submit('app', { n: 2 });
      t.match(await run.result(request, { wait: true }), { state: 'done', result: { n: 2 } });
      t.match(await run.list(), [{ name: 'app', state: 'READY', workers: [{ node: 'laptop' }] }]);
      t.match(await run.queue('app'), { depth: 0 });
      t.match(await failureOf(run.invoke('none')), { code: 'NOT_FOUND' });
      await until('the line is logged', async () =>
        (await run.logs('app')).lines.some(({ text }) => text === 'hello'),
      );
      await run.close();
    }
    const run = new client.run.MemRun(node.socket);
    t.match(await run.scale('app', 0), { spec: { name: 'app' } });
    await run.delete('app');
    t.same(await run.list(), []);
  });

  await t.test('MemoryClient', async (t) => {
    const memory = await client.memory.MemoryClient.connect(daemon.info.endpoint);
    t.teardown(() => memory.close());
    const events = [
      message('2026-01-30T10:00Z', 'We chose SQLite for the ledger.', { metadata: { cwd: '/ledger' } }),
      message('2026-01-31T10:00Z', 'The deadline is in March.'),
    ];
    t.same(await memory.ingest(events[0]), { eventId: events[0].eventId, created: true });
    t.equal(await memory.ingestBatch(events), 1);
    t.hasStrict(await allEvents(memory), events);
    await memory.updateToc();
    const [gripId] = [...(await walk(memory)).values()].flatMap(({ bullets }) =>
      bullets.flatMap(({ gripIds }) => gripIds),
    );
    t.match(await memory.expandGrip(gripId), { excerptEvents: [{ sessionId: 's' }] });
    t.match(JSON.stringify(await memory.search('ledger')), /SQLite/);
    t.match(await memory.memorize({ content: Buffer.from('I love dark roast coffee.') }), { addedCount: 1 });
    t.match(await memory.recall('coffee'), { items: [{ summary: 'I love dark roast coffee.' }] });
    t.match(await memory.pauseJob('hourly-rollup'), { success: true });
    t.equal(await memory.forget({ sessionId: 's' }), 2);
    t.match(await failureOf(memory.recall('coffee', { limit: 5000 })), { code: 'BAD_REQUEST' });
  });
}

testEachRelease(t, (t, old) =>
  bothWays(t, old, (one, other) => `${one} clients on ${other} daemons`, clientsOnDaemons),
);
