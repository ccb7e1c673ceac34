import t from 'tap';
import { inParallel, KiB, Lab, MiB } from '../support/nodes.js';
import { bytesFor, fill, holdersOf, misread, numbered, statOf, writeAll } from '../support/pool.js';

t.test('three nodes of 64 MiB hold over 150 MiB, and every acknowledged value reads back', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb', c: '64mb' });
  const { keys, error } = await fill(nodes[0], 'value:', 64 * KiB, 3072);
  t.equal(error.code, 'OUT_OF_MEMORY');
  t.ok(keys.length * 64 * KiB > 150 * MiB, `they hold ${keys.length / 16} MiB`);
  t.same(await misread(nodes[1], keys, 64 * KiB), []);
  t.ok(Math.max(...(await statOf(nodes, 'usedBytes'))) <= 64 * MiB, 'none is past its limit');
});

t.test('in a full pool', async (t) => {
  const [a, b] = await Lab.of(t).pool({ a: '4mb', b: '4mb' });
  await writeAll(a, ['small'], 100, { replicas: 1 });
  await writeAll(a, ['large'], MiB, { replicas: 1 });
  const { keys } = await fill(a, 'filler:', 32 * KiB, 256);

  await t.test('a write that does not fit leaves the old value whole', async (t) => {
    for (const key of ['small', 'large']) {
      const tooMuch = bytesFor('too much', 3 * MiB);
      await t.rejects(b.cloud.set(key, tooMuch), { code: 'OUT_OF_MEMORY' });
      await t.rejects(b.cloud.storeStream([tooMuch], { key }), { code: 'OUT_OF_MEMORY' });
    }
    await t.rejects(b.cloud.set('small', bytesFor('too much', 250 * KiB)), { code: 'OUT_OF_MEMORY' });
    for (const node of [a, b]) {
      t.same(await misread(node, ['small'], 100), []);
      t.same(await misread(node, ['large'], MiB), []);
    }
  });

  await t.test('a cache write is refused before a pinned value is touched', async (t) => {
    await t.rejects(b.cloud.set('cached', bytesFor('cached', MiB), { mode: 'cache' }), {
      code: 'OUT_OF_MEMORY',
    });
    t.same(await misread(b, keys, 32 * KiB), []);
  });

  await t.test('deleting small values makes room for a large one', async (t) => {
    await Promise.all(keys.map((key) => b.cloud.delete(key)));
    await writeAll(b, ['roomy'], 4 * MiB, { replicas: 1 });
    t.same(await misread(a, ['roomy'], 4 * MiB), []);
  });
});

t.test('cache writes of ten times the limit evict no pinned value', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '8mb', b: '8mb' });
  const [a, b] = nodes;
  const [small, large] = [numbered('small:', 1000), numbered('large:', 2)];
  await writeAll(a, small, KiB);
  await writeAll(a, large, MiB);

  const values = [2, 30, 200, 600].map((size) => bytesFor('cached', size * KiB));
  const count = values.length * Math.ceil((10 * 16 * MiB) / Buffer.concat(values).length);
  const write = (number) =>
    b.cloud.set(`cached:${number}`, values[number % values.length], { mode: 'cache' });
  await inParallel(count, 2, write);

  t.same(await misread(b, small, KiB), []);
  t.same(await misread(b, large, MiB), []);
  t.ok(Math.min(...(await statOf(nodes, 'evictions'))) > 0, 'both members evicted');
  t.ok(Math.max(...(await statOf(nodes, 'usedBytes'))) <= 8 * MiB, 'none is past its limit');

  const outcomes = new Set();
  await inParallel(count, 8, async (number) => {
    const read = await a.cloud.get(`cached:${number}`);
    outcomes.add(read === null ? 'miss' : read.equals(values[number % values.length]) ? 'whole' : 'damaged');
  });
  t.same([...outcomes].sort(), ['miss', 'whole'], 'a cache value is whole or gone');
});

t.test('a full member beside a roomy one refuses no write', async (t) => {
  const [small, roomy] = await Lab.of(t).pool({ small: '4mb', roomy: '64mb' });
  await small.cloud.set('ballast', bytesFor('ballast', 3 * MiB), { peer: 'small' });
  // The small member is the primary of a seventeenth of these, which is over twice the room that it has left.
  const keys = numbered('key:', 2560);
  await writeAll(small, keys, 16 * KiB, { replicas: 1 });
  t.same(await holdersOf(small, keys), ['roomy', 'small']);
  t.ok((await small.usedBytes()) <= 4 * MiB);
  t.same(await misread(small, keys, 16 * KiB), []);
  t.equal((await roomy.cloud.keys('key:*')).length, keys.length, 'a value that spilled is listed once');

  await writeAll(roomy, keys, 10);
  t.same(await misread(small, keys, 10), [], 'it can be overwritten');
  await Promise.all(keys.map((key) => small.cloud.delete(key)));
  t.same(await roomy.cloud.keys(), ['ballast'], 'and deleted');
});
