import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemCloud } from 'memcloud';
import t from 'tap';
import { failureOf, whileSuspended } from '../../support/local.js';
import { KiB, Lab, MiB, ROOT, run, until } from '../../support/nodes.js';
import { bytesFor, misread, numbered, writeAll } from '../../support/pool.js';
import { JSON_LINES, RawClient } from '../../support/raw-client.js';
import { clientOf, read, untilHit } from './support.js';

const node = await Lab.of(t).start('solo', '--rpc-port', '0');

/** A new client that has just had a hit on the key `k`. */
async function warmClient(t, options) {
  const cloud = clientOf(t, node, options);
  const stored = await cloud.set('k', 'old');
  await untilHit(cloud, 'k');
  return { cloud, stored };
}

t.test('`nearCache` is a size or false, and 32 MiB by default', async (t) => {
  const limitOf = (nearCache) => new MemCloud({ nearCache }).nearCacheStats().limitBytes;
  t.same([undefined, true, 5000, false, 0].map(limitOf), [32 * MiB, 32 * MiB, 5000, 0, 0]);
  for (const bad of [-1, 0.5, NaN, Infinity, '64mb', null, {}])
    t.throws(() => limitOf(bad), { code: 'BAD_REQUEST', message: /`nearCache` must be/ });
});

t.test('a caller may change the buffer that it gets, from a miss or from a hit', async (t) => {
  const { cloud } = await warmClient(t);
  await cloud.set('owned', 'value');
  (await cloud.get('owned')).fill('x');
  await until('a hit is overwritten', async () => {
    const { hits } = cloud.nearCacheStats();
    (await cloud.get('owned')).fill('y');
    return cloud.nearCacheStats().hits > hits;
  });
  t.equal(await untilHit(cloud, 'owned'), 'value');
});

t.test("a read follows the client's own unawaited write", async (t) => {
  const large = 'x'.repeat(2 * MiB);
  for (const [name, write, expected] of [
    ['set', (cloud) => cloud.set('k', 'new'), 'new'],
    ['large set', (cloud) => cloud.set('k', large), large],
    ['delete', (cloud) => cloud.delete('k'), null],
    ['free', (cloud, stored) => cloud.free(stored), null],
    ['flush', (cloud) => cloud.flush(), null],
  ]) {
    const { cloud, stored } = await warmClient(t);
    const [before, , after] = await Promise.all([read(cloud, 'k'), write(cloud, stored), read(cloud, 'k')]);
    t.ok(before.text === 'old' && !after.isHit && after.text === expected, name);
  }
  const { cloud } = await warmClient(t);
  const [, during] = await Promise.all([cloud.storeStream(['new'], { key: 'k' }), read(cloud, 'k')]);
  t.same([during.isHit, (await read(cloud, 'k')).text], [false, 'new'], 'stream');
});

t.test('the reply to an earlier read is not cached while a write is on its way', async (t) => {
  const { cloud } = await warmClient(t);
  await cloud.set('raced', 'old');
  const first = cloud.get('raced');
  await new Promise(process.nextTick); // The read has been sent, and its reply cannot have been handled yet.
  const { entries } = cloud.nearCacheStats();
  const written = cloud.set('raced', 'new');
  t.equal(`${await first}`, 'old');
  t.equal(cloud.nearCacheStats().entries, entries);
  t.equal(`${await cloud.get('raced')}`, 'new');
  await written;
});

t.test('the cache stays within its size, and keeps the value that is read most', async (t) => {
  const { cloud } = await warmClient(t, { nearCache: 64 * KiB });
  const keys = numbered('bounded:', 200);
  await writeAll(node, keys, KiB);
  let mostBytes = 0;
  for (const key of keys) {
    await Promise.all([cloud.get(key), cloud.get('k')]);
    mostBytes = Math.max(mostBytes, cloud.nearCacheStats().usedBytes);
  }
  t.ok(mostBytes > 60 * KiB && mostBytes <= 64 * KiB);
  t.same(await misread({ cloud }, keys, KiB), []);
  t.ok(cloud.nearCacheStats().hits > 0);
});

t.test('a value that is too large for the cache, or is chunked, is read whole and not kept', async (t) => {
  for (const [nearCache, size] of [
    [64 * KiB, 40 * KiB],
    [32 * MiB, 300 * KiB],
  ]) {
    const cloud = clientOf(t, node, { nearCache });
    await cloud.set('large', bytesFor('large', size));
    t.same(await misread({ cloud }, ['large'], size), []);
    t.hasStrict(cloud.nearCacheStats(), { misses: 1, entries: 0, usedBytes: 0 });
  }
});

t.test('a scan caches few of its values, and keys that are read again become hits', async (t) => {
  const cloud = clientOf(t, node);
  const keys = numbered('scanned:', 10_000);
  await writeAll(node, keys, 8);
  t.same(await misread({ cloud }, keys, 8), []);
  t.ok(cloud.nearCacheStats().entries < 3000);
  await until('all are cached', async () => {
    await misread({ cloud }, keys, 8);
    return cloud.nearCacheStats().entries === keys.length;
  });
});

t.test('an aborted signal rejects a read that would be a hit', async (t) => {
  const { cloud } = await warmClient(t);
  const [controller, reason] = [new AbortController(), new Error('enough')];
  const underWay = failureOf(cloud.get('k', controller));
  controller.abort(reason);
  t.strictSame([await underWay, await failureOf(cloud.get('k', controller))], [reason, reason]);
});

t.test('close empties the cache, and a later read fills it again', async (t) => {
  const { cloud } = await warmClient(t);
  await cloud.close();
  t.hasStrict(cloud.nearCacheStats(), { entries: 0, usedBytes: 0 });
  t.equal(await untilHit(cloud, 'k'), 'old');
});

t.test('close does not wait for a lease from a frozen node', async (t) => {
  const { cloud } = await warmClient(t, { timeoutMs: 1000 });
  await whileSuspended(node, async () => {
    await until('the lease ends', () => cloud.get('k').then(() => false, Boolean));
    await cloud.close();
  });
});

t.test('a client of the --rpc-port has a near cache too', async (t) => {
  const token = readFileSync(join(node.home, 'token'), 'utf8');
  const { cloud } = await warmClient(t, { socket: undefined, port: node.info.rpcPort, token });
  await node.cloud.set('k', 'new');
  t.equal((await read(cloud, 'k')).text, 'new');
});

t.test('a loop of hits lets timers run, and the process then ends by itself', async (t) => {
  await node.cloud.set('polled', 'v', { mode: 'cache' });
  const script = `
    const cloud = new (require('memcloud').MemCloud)();
    (async () => {
      // The lease's renewals let the loop turn as well, so only a timer that fires between two hits counts.
      for (let isDone = false; !isDone && performance.now() < 20_000; ) {
        const { misses } = cloud.nearCacheStats();
        let hasFired = false;
        setTimeout(() => (hasFired = true), 5);
        while (!hasFired && performance.now() < 20_000) await cloud.get('polled');
        if ((isDone = hasFired && cloud.nearCacheStats().misses === misses)) console.log('fired');
      }
    })();`;
  t.hasStrict(await run([process.execPath, '-e', script], { cwd: ROOT, env: node.env }), {
    code: 0,
    stdout: 'fired\n',
  });
});

t.test('another client can follow the documented protocol and file format', async (t) => {
  const client = await RawClient.open(t, node.socket, JSON_LINES);
  await node.cloud.set('raw', 'v', { mode: 'cache', ttlMs: 600_000 });
  const { path, file_id, lease_ms } = await client.ask({ cmd: 'NearCacheLease' });
  const { data, watch } = await client.ask({ cmd: 'Get', key: 'raw', watch: true });
  const counter = () => readFileSync(path).readUInt32BE(32 + 4 * watch.slot);
  t.equal(readFileSync(path).toString('hex', 0, 24), `4d434e4300000001${file_id}`);
  t.ok(lease_ms > 0 && lease_ms <= 500 && watch.max_age_ms > 500_000 && watch.max_age_ms < 600_000);
  t.same([data, watch.touch, counter()], ['v', true, watch.counter]);
  t.same(await client.ask({ cmd: 'Touch', keys: ['raw', 'absent'] }), { res: 'Success' });
  t.match(await client.ask({ cmd: 'Touch', keys: numbered('', 257) }), { code: 'BAD_REQUEST' });
  await node.cloud.delete('raw');
  t.not(counter(), watch.counter);
});
