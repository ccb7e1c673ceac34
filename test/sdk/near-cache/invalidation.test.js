import t from 'tap';
import { Api } from '../../daemon/http/support.js';
import { untilRepaired } from '../../support/faults.js';
import { KiB, Lab, MiB, until } from '../../support/nodes.js';
import { numbered, writeAll } from '../../support/pool.js';
import { RespClient } from '../../support/redis.js';
import { clientOf, read, Reader, untilHit } from './support.js';

for (const [setting, memories] of [
  ['a lone node', { a: '8mb' }],
  ['three members', { a: '8mb', b: '8mb', c: '8mb' }],
]) {
  await t.test(setting, async (t) => {
    const lab = Lab.of(t);
    const nodes = await lab.pool(memories);
    await untilRepaired(nodes);
    const [near, far] = [nodes[0], nodes.at(-1)];
    const writer = clientOf(t, far, { nearCache: false });
    const [redis, api] = [await RespClient.open(t, far.socket), await Api.of(far)];
    // With this many keys, the reader's node is the primary of some, a replica of others, and neither for the rest.
    const keys = numbered('key:', 12);

    for (const [what, change, expected] of [
      ['a set', (key) => writer.set(key, 'new'), 'new'],
      ['a set with one copy', (key) => writer.set(key, 'new', { replicas: 1 }), 'new'],
      ['a set of a large value', (key) => writer.set(key, 'x'.repeat(300 * KiB)), 'x'.repeat(300 * KiB)],
      ['a stream', (key) => writer.storeStream(['new'], { key }), 'new'],
      ['a Redis SET', (key) => redis.ask(`SET ${key} new`), 'new'],
      ['a Redis INCR', (key) => redis.ask(`INCR ${key}`), '2'],
      ['a Redis PEXPIREAT in the past', (key) => redis.ask(`PEXPIREAT ${key} 1`), null],
      ['an HTTP PUT', (key) => api.send('PUT', `/keys/${key}`, { body: 'new' }), 'new'],
      ['a delete', (key) => writer.delete(key), null],
      ['a delete by ID', (key, stored) => writer.free(stored), null],
      ['a flush', () => writer.flush({ all: true }), null],
    ]) {
      await t.test(`the next read sees ${what}`, async (t) => {
        const cloud = clientOf(t, near);
        const stale = [];
        for (const key of keys) {
          const stored = await writer.set(key, '1');
          const before = await untilHit(cloud, key);
          await change(key, stored);
          if (before !== '1' || (await read(cloud, key)).text !== expected) stale.push(key);
        }
        t.same(stale, []);
      });
    }

    await t.test('a value is not served after it has expired', async (t) => {
      const cloud = clientOf(t, near);
      await Promise.all([writer.set('given', 'v', { ttlMs: 2000 }), writer.set('added', 'v')]);
      await untilHit(cloud, 'added');
      await redis.ask('PEXPIRE added 2000');
      const expiredAt = Date.now() + 2000;
      await Promise.all([untilHit(cloud, 'given'), untilHit(cloud, 'added')]);
      while (Date.now() <= expiredAt) await Promise.all([cloud.get('given'), cloud.get('added')]);
      t.same(await Promise.all([cloud.get('given'), cloud.get('added')]), [null, null]);
    });

    await t.test('a reader in a tight loop never sees an overwritten value', async (t) => {
      const reader = await Reader.start(t, lab, near, far, 'tight');
      for (let write = 1; write <= 200; write++) {
        await reader.write(nodes[write % nodes.length]);
        if (write % 10 === 0) await reader.untilHit();
      }
      t.equal(await reader.stop(), '');
    });

    await t.test(
      'hits protect a cache value from eviction, and an evicted value is not served',
      async (t) => {
        const cloud = clientOf(t, near);
        const [hot, cold] = [numbered('hot:', 12), numbered('cold:', 12)];
        await writeAll(far, [...hot, ...cold], 4 * KiB, { mode: 'cache' });
        for (const key of [...hot, ...cold]) await untilHit(cloud, key);

        const batchesPerTurnover = (nodes.length * 8 * MiB) / (64 * 4 * KiB);
        for (let batch = 0; batch < 4 * batchesPerTurnover; batch++) {
          await writeAll(far, numbered(`filler:${batch}:`, 64), 4 * KiB, { mode: 'cache' });
          // A lapsed lease would make these reads go to the node, which would protect the values too.
          await untilHit(cloud, 'tight');
          for (const key of hot) await cloud.get(key);
          await cloud.has('any request');
        }
        const present = (some) => Promise.all(some.map((key) => writer.has(key)));
        t.same(await present(hot), Array(12).fill(true));
        t.ok(cloud.nearCacheStats().hits > 3 * batchesPerTurnover * hot.length);

        const kept = await present(cold);
        await untilHit(cloud, 'tight');
        t.ok(kept.includes(false), 'values without hits were evicted');
        t.same(await Promise.all(cold.map(async (key) => (await cloud.get(key)) !== null)), kept);
      },
    );

    await t.test("the node's counters leave out hits", async (t) => {
      const [cloud, nearApi] = [clientOf(t, near), await Api.of(near)];
      const reads = async () =>
        Number(/duration_seconds_count.*"read"} (\d+)/.exec((await nearApi.send('GET', '/metrics')).text)[1]);
      const before = await reads();
      await until('there are many hits', async () => {
        for (let round = 0; round < 100; round++) await cloud.get('tight');
        return cloud.nearCacheStats().hits > 1000;
      });
      t.equal((await reads()) - before, cloud.nearCacheStats().misses);
    });
  });
}
