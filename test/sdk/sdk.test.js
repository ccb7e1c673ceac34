import { randomBytes } from 'node:crypto';
import { MemCloud, MemCloudError } from 'memcloud';
import t from 'tap';
import { digest, emptied, failureOf, untilEmpty, whileSuspended } from '../support/local.js';
import { KiB, Lab, MiB, ROOT, run, until } from '../support/nodes.js';

const lab = Lab.of(t);
const node = await lab.start('solo');
const { cloud } = node;
const large = randomBytes(5 * MiB);

t.beforeEach(() => emptied(node));

t.test('a value of any size comes back as the same bytes, by key and by ID', async (t) => {
  for (const size of [0, 1, 256 * KiB, 256 * KiB + 1, MiB, MiB + 1, 4 * MiB]) {
    const value = new Uint8Array(large.buffer, large.byteOffset + 3, size);
    const stored = await cloud.set('k', value);
    t.match(stored, { id: /^\d+$/, copies: 1 });
    const read = [await cloud.get('k'), await cloud.load(stored), await cloud.load(await cloud.store(value))];
    t.strictSame(
      read.map((bytes) => Buffer.isBuffer(bytes) && digest(bytes)),
      Array(3).fill(digest(value)),
      `${size} bytes`,
    );
  }
});

t.test('a key keeps its ID, which gives its present value until it is deleted', async (t) => {
  const { id } = await cloud.set('ключ 🔑', 'old');
  t.equal((await cloud.set('ключ 🔑', 'new ✓')).id, id);
  t.equal(`${await cloud.load(BigInt(id))}`, 'new ✓');
  t.strictSame([await cloud.has('ключ 🔑'), await cloud.delete('ключ 🔑')], [true, true]);
  t.strictSame([await cloud.has('ключ 🔑'), await cloud.delete('ключ 🔑')], [false, false]);
  t.equal(await cloud.get('ключ 🔑'), null);
  const error = await failureOf(cloud.load(id));
  t.strictSame([error instanceof MemCloudError, error.code], [true, 'NOT_FOUND']);
});

t.test('freeing or overwriting a large value frees its chunks', async (t) => {
  const block = await cloud.store(large);
  await cloud.set('k', large);
  await cloud.set('k', 'small');
  t.strictSame([await cloud.free(block), await cloud.free(block.id)], [true, false]);
  await until('the chunks are gone', async () => (await node.usedBytes()) < KiB);
});

t.test('keys, inspect, stats and peers describe what is there', async (t) => {
  const { id } = await cloud.set('user:2', 'four', { mode: 'cache', ttlMs: 3_600_000 });
  await Promise.all([cloud.set('user:1', ''), cloud.set('other', ''), cloud.store('block')]);
  t.strictSame(await cloud.keys('user:*'), ['user:1', 'user:2']);
  t.equal((await cloud.keys()).length, 3);
  const found = await cloud.inspect('user:2');
  t.hasStrict(found, { id, size: 4, mode: 'cache', holders: ['solo'] });
  t.ok(found.ttlMs > 3_000_000 && found.ttlMs <= 3_600_000);
  t.equal((await cloud.inspect(id)).key, 'user:2');
  t.hasStrict(await cloud.stats(), { keys: 3, blocks: 1, peers: 0, pool: { limitBytes: 64 * MiB } });
  t.strictSame(await cloud.peers(), []);
});

t.test('a value with a TTL goes', async (t) => {
  await Promise.all([cloud.set('small', 'v', { ttlMs: 0.5 }), cloud.set('large', large, { ttlMs: 20 })]);
  await untilEmpty(node);
  t.strictSame([await cloud.get('small'), await cloud.get('large')], [null, null]);
});

t.test('a peer is named by `peer`, `target` or a string, and `updatePeerQuota` limits it', async (t) => {
  const [writer, host] = await Lab.of(t).pool({ writer: '16mb', host: '16mb' });
  for (const options of [{ peer: 'host' }, { target: 'host' }, 'host']) {
    t.strictSame((await writer.cloud.inspect(await writer.cloud.store('v', options))).holders, ['host']);
  }
  await host.cloud.updatePeerQuota('writer', '1mb');
  t.has(await host.cloud.peers(), [{ name: 'writer', state: 'connected', allowedBytes: MiB }]);
  await t.rejects(writer.cloud.set('k', large, 'host'), { code: 'QUOTA_EXCEEDED' });
});

t.test('bad input is refused with its cause', async (t) => {
  for (const [call, code, message] of [
    [() => cloud.set('k', { a: 1 }), 'BAD_REQUEST', /JSON.stringify/],
    [() => cloud.get(7), 'BAD_REQUEST', /key must be a string/],
    [() => cloud.has('\ud83d'), 'BAD_REQUEST', /valid Unicode/],
    [() => cloud.set('é'.repeat(8 * KiB + 1), ''), 'TOO_LARGE', /16 KiB/],
    [() => cloud.load(2 ** 63), 'BAD_REQUEST', /would round/],
    [() => cloud.free('abc'), 'BAD_REQUEST', /not a block ID/],
    [() => cloud.set('k', '', { ttlMs: -1 }), 'BAD_REQUEST', /ttl/],
    [() => cloud.set('k', '', { peer: 'solo', replicas: 2 }), 'BAD_REQUEST', /takes no `replicas`/],
    [() => cloud.storeStream(7), 'BAD_REQUEST', /async iterable/],
  ]) {
    await t.rejects(call, { name: 'MemCloudError', code, message });
  }
  t.throws(() => new MemCloud({ socket: 's', port: 1 }), { code: 'BAD_REQUEST' });
});

t.test('a write that does not fit fails, and leaves the old value whole', async (t) => {
  await cloud.set('k', large);
  await t.rejects(cloud.set('k', Buffer.alloc(65 * MiB)), { code: 'OUT_OF_MEMORY' });
  t.equal(digest(await cloud.get('k')), digest(large));
});

t.test('thousands of calls at once each get their own answer', async (t) => {
  const values = Array.from({ length: 5000 }, (_, at) => `${at},`.repeat(at % 200));
  const reads = values.map((value, at) => Promise.all([cloud.set(`k${at}`, value), cloud.get(`k${at}`)]));
  t.equal(digest((await Promise.all(reads)).map(([, bytes]) => bytes).join('|')), digest(values.join('|')));
});

t.test('calls on a key follow a large write in order, with the bytes that they were given', async (t) => {
  const reused = Buffer.from('second');
  const calls = [cloud.set('k', large), cloud.get('k'), cloud.set('k', reused), cloud.get('k')];
  calls.push(cloud.delete('k'), cloud.has('k'));
  reused.fill('x');
  const [, first, , second, deleted, has] = await Promise.all(calls);
  t.strictSame([digest(first), `${second}`, deleted, has], [digest(large), 'second', true, false]);
});

t.test('close waits for the calls under way, also those of many steps', async (t) => {
  const client = new MemCloud(node.socket);
  const closingDuring = async (call) => {
    let hasEnded = false;
    const [result] = await Promise.all([
      call.finally(() => (hasEnded = true)),
      client.disconnect().then(() => t.ok(hasEnded)),
    ]);
    return result;
  };
  await closingDuring(client.set('small', 'v'));
  await closingDuring(client.set('k', large));
  t.equal(digest(await closingDuring(client.get('k'))), digest(large));
  t.strictSame(await closingDuring(client.keys()), ['k', 'small']);
});

t.test('a call to a stalled node times out, and its late reply reaches no other call', async (t) => {
  await Promise.all([cloud.set('a', 'A'), cloud.set('b', 'B')]);
  const client = new MemCloud({ socket: node.socket, timeoutMs: 2000 });
  const { next } = await whileSuspended(node, async () => {
    await t.rejects(client.get('a'), { code: 'TIMEOUT', message: /within 2s/ });
    return { next: client.get('b') };
  });
  t.equal(`${await next}`, 'B');
});

t.test('a signal ends a call without waiting for the node', async (t) => {
  const [controller, reason] = [new AbortController(), new Error('enough')];
  const { signal } = controller;
  const patient = new MemCloud({ socket: node.socket, timeoutMs: Infinity });
  await whileSuspended(node, async () => {
    const calls = [
      patient.get('a', { signal }),
      patient.set('b', large, { signal }),
      patient.storeStream(['c'], { signal }),
    ];
    patient.set('busy', large);
    calls.push(patient.get('busy', { signal }), patient.set('busy', 'late', { signal }));
    controller.abort(reason);
    t.strictSame(await Promise.all(calls.map(failureOf)), Array(5).fill(reason));
  });
  await t.rejects(patient.set('never', 'v', { signal }), reason);
  await patient.close();
  t.strictSame(await cloud.keys(), ['busy']);
  t.equal((await cloud.inspect('busy')).size, large.length);
});

t.test('a client outlives its node: it says what is wrong, and connects again', async (t) => {
  const other = Lab.of(t).node('comes-and-goes');
  await t.rejects(other.cloud.connect(), { code: 'NOT_RUNNING', message: /memcli node start/ });
  await other.start();
  await other.cloud.connect();

  process.kill(other.info.pid, 'SIGSTOP');
  const underWay = failureOf(other.cloud.get('k'));
  await new Promise(setImmediate);
  await other.kill();
  t.equal((await underWay).code, 'UNAVAILABLE');
  await t.rejects(other.cloud.get('k'), { code: 'NOT_RUNNING' });

  await other.start();
  await other.cloud.set('k', 'again');
  t.equal(`${await other.cloud.get('k')}`, 'again');
});

t.test('a process ends by itself once its calls have, and not before', async (t) => {
  const script = `
    const cloud = new (require('memcloud').MemCloud)({ timeoutMs: 3_600_000 });
    cloud.set('k', Buffer.alloc(3e6)).then(() => setImmediate(async () => console.log((await cloud.get('k')).length)));`;
  t.hasStrict(await run([process.execPath, '-e', script], { cwd: ROOT, env: node.env }), {
    code: 0,
    stdout: '3000000\n',
  });
});
