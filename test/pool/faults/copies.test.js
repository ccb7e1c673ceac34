import { writeFileSync } from 'node:fs';
import t from 'tap';
import { freeze, total, untilRepaired } from '../../support/faults.js';
import { inParallel, KiB, Lab, linked, MiB, until } from '../../support/nodes.js';
import { bytesFor, fill, misread, numbered, writeAll } from '../../support/pool.js';

const SIZES = [100, MiB, 20 * MiB];

t.test('in a pool of three', async (t) => {
  const lab = Lab.of(t);
  const nodes = await lab.pool({ a: '128mb', b: '128mb', c: '128mb' });
  const [a, b] = nodes;
  await untilRepaired(nodes);
  /** The copies that a write reported, and the holders that another member names. */
  const counts = async ({ id, copies }) => [copies, (await b.cloud.inspect(id)).holders.length];

  await t.test('a pinned value of any size gets two copies', async (t) => {
    for (const size of SIZES) {
      const value = bytesFor('value', size);
      writeFileSync(lab.path('value'), value);
      const writes = {
        set: () => a.cloud.set('key', value),
        store: () => a.cloud.store(value),
        'memcli set': () => a.json('set', 'key', '--file', lab.path('value')),
        'memcli store': () => a.json('store', '--file', lab.path('value')),
      };
      for (const [name, write] of Object.entries(writes)) {
        const written = await write();
        t.same(await counts(written), [2, 2], `${name} of ${size} bytes`);
        await a.cloud.free(written.id);
      }
    }
  });

  await t.test('streams and cache entries get one', async (t) => {
    for (const size of [100, 2 * MiB]) {
      const value = bytesFor('value', size);
      t.same(await counts(await a.cloud.storeStream([value])), [1, 1]);
      t.same(await counts(await a.cloud.set('cached', value, { mode: 'cache' })), [1, 1]);
    }
    t.equal(await total(nodes, 'underReplicated'), 0, 'and are not short of any');
  });

  await t.test('a write that names its replicas gets that many', async (t) => {
    for (const replicas of [1, 3]) {
      for (const size of [100, 2 * MiB]) {
        const value = bytesFor('value', size);
        const wanted = [replicas, replicas];
        t.same(await counts(await a.cloud.set('firm', value, { replicas })), wanted);
        t.same(await counts(await a.cloud.set('firm', value, { replicas, mode: 'cache' })), wanted);
        t.same(await counts(await a.cloud.storeStream([value], { replicas })), wanted);
      }
    }
    t.same(await counts(await a.json('stream', lab.path('value'), '--replicas', '3')), [3, 3]);
  });

  await t.test('a write that names more replicas than there are members leaves the old value', async (t) => {
    await writeAll(a, ['kept'], 100);
    const refusal = { code: 'UNAVAILABLE', message: /4 copies/ };
    await t.rejects(a.cloud.set('kept', 'new', { replicas: 4 }), refusal);
    await t.rejects(a.cloud.set('kept', bytesFor('new', 2 * MiB), { replicas: 4 }), refusal);
    await t.rejects(a.cloud.storeStream([Buffer.from('new')], { key: 'kept', replicas: 4 }), refusal);
    for (const node of nodes) t.same(await misread(node, ['kept'], 100), []);
  });
});

t.test('spare copies are evicted for first copies, and required copies are not', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '16mb', b: '16mb' });
  const [a, b] = nodes;
  await untilRepaired(nodes);
  const [firm, spared] = [numbered('firm:', 32), numbered('spared:', 256)];
  await writeAll(a, firm, 32 * KiB, { replicas: 2 });
  await writeAll(a, ['firm'], MiB, { replicas: 2 });
  await writeAll(a, spared, 32 * KiB);
  await writeAll(a, ['spared'], 3 * MiB);
  t.ok((await total(nodes, 'spareBytes')) >= 11 * MiB, 'there are spares while there is room');

  const { keys, error } = await fill(b, 'filler:', 32 * KiB, 1024);
  t.equal(error.code, 'OUT_OF_MEMORY');
  const heldMiB = 4 + 11 + keys.length / 32;
  t.ok(heldMiB > 29, `first and firm copies take ${heldMiB} of 32 MiB`);
  t.same(await misread(b, [...firm, ...spared, ...keys], 32 * KiB), []);
  t.same(await misread(b, ['spared'], 3 * MiB), []);
  const inspected = await Promise.all(['firm', ...firm].map((key) => a.cloud.inspect(key)));
  t.same(
    inspected.filter(({ copies }) => copies !== 2),
    [],
  );

  await t.rejects(a.cloud.set('firm:0', bytesFor('new', 250 * KiB), { replicas: 2 }), {
    code: 'OUT_OF_MEMORY',
  });
  t.same(await misread(b, ['firm:0'], 32 * KiB), [], 'a firm write without room leaves the old value');

  await until('stats counts what is short', async () => (await total(nodes, 'underReplicated')) > 200);
  t.match((await a.cli(['stats'])).stdout, /short of copies +[1-9]/);
  t.match((await a.cli(['inspect', 'spared'])).stdout, /Copies +only 1 of 2/);

  await Promise.all(keys.map((key) => a.cloud.delete(key)));
  await untilRepaired(nodes);
  t.equal((await a.cloud.inspect('spared')).copies, 2, 'the spares return with the room');
});

t.test('values of a lone node get their second copy when a member joins', async (t) => {
  const lab = Lab.of(t);
  const [a, b] = await Promise.all([lab.start('a'), lab.start('b')]);
  const keys = numbered('key:', 100);
  await writeAll(a, keys, KiB);
  await writeAll(a, ['large'], 2 * MiB);
  t.equal(await total([a], 'underReplicated'), 0, 'alone, it is short of nothing');
  await b.join(a);
  await linked([a, b]);
  await untilRepaired([a, b]);
  await a.kill();
  t.same(await misread(b, keys, KiB), []);
  t.same(await misread(b, ['large'], 2 * MiB), []);
});

t.test('a replica answers reads while the other member is stopped for a moment', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb' });
  const [a, b] = nodes;
  const keys = numbered('key:', 50);
  await writeAll(a, keys, KiB);

  // A busy machine can let a lease run out. Without leases, no attempt would end before the other is given up.
  const { wrong } = await until('it answers while it still counts on the other', async () => {
    await untilRepaired(nodes);
    const wake = freeze(b);
    const [wrong, absences] = [await misread(a, keys, KiB), await a.admin.diagnose()];
    wake();
    return absences.length === 0 && { wrong };
  });
  t.same(wrong, []);
});

t.test('a small node beside a large one takes small pinned values up to nearly their sum', async (t) => {
  const nodes = await Lab.of(t).pool({ small: '1mb', large: '16mb' });
  const [small, large] = nodes;
  const keys = numbered('key:', 14.5 * 1024);
  await inParallel(keys.length, 64, (at) => small.cloud.set(keys[at], bytesFor(keys[at], KiB)));
  t.ok((await total(nodes, 'pinnedBytes')) > 15 * MiB);
  t.same(await misread(large, keys, KiB), []);
});
