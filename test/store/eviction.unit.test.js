import t from 'tap';
import { KiB, MiB } from '../../src/base/units.ts';
import { formatId, idRef, keyRef } from '../../src/protocol/ref.ts';
import { tombstone, TOMBSTONE_HORIZON_MS } from '../../src/store/entry.ts';
import { numbered } from '../support/pool.js';
import { entryOf, storeOf } from '../support/store.js';

const VALUE = new Uint8Array(KiB);

/** Puts entries until one is refused. Returns how many were not, and why that one was. */
function fill(entries, prefix, fields) {
  for (const [count, name] of numbered(prefix, 2000).entries()) {
    const refusal = entries.put(entryOf(name, VALUE, fields));
    if (refusal) return { count, refusal };
  }
  return { count: 2000 };
}

function tombstoneOf(ref, clock) {
  return tombstone({ ...ref, stamp: 5, nonce: 0 }, 'pinned', clock.nowMs);
}

t.test('spares take the room of cache entries, and give it up to first copies', async (t) => {
  const { entries, ledger } = storeOf(MiB);
  fill(entries, 'cache:', { mode: 'cache' });
  const spares = fill(entries, 'spare:', { isSpare: true });
  t.ok(spares.count > 900);
  t.same(fill(entries, 'first:', {}), spares);
  t.same([ledger.bytes.cache, ledger.bytes.spare], [0, 0]);
});

t.test('while spares may be last copies, a write that needs their room is told to wait', async (t) => {
  const { entries, ledger } = storeOf(MiB);
  const { count } = fill(entries, 'spare:', { isSpare: true });
  ledger.mayEvictSpares = false;
  t.equal(entries.put(entryOf('first', VALUE)), 'BUSY');
  t.equal(entries.table.count, count);
});

t.test(
  "at its allowance, a writer's first copy takes the room of its own spares and of nobody else's",
  async (t) => {
    const { entries, ledger } = storeOf(4 * MiB, { capped: 16 * KiB });
    const spares = fill(entries, 'spare:', { isSpare: true, writer: 'capped' });
    fill(entries, 'other:', { isSpare: true });
    const othersBytes = ledger.accountOf('self').usedBytes;
    t.same(fill(entries, 'first:', { writer: 'capped' }), { count: spares.count, refusal: 'QUOTA_EXCEEDED' });
    t.equal(ledger.accountOf('self').usedBytes, othersBytes);
  },
);

t.test(
  'a store that is full of pinned values still takes a manifest, and any number of deletes',
  async (t) => {
    const { entries, ledger, clock } = storeOf(MiB);
    const { count } = fill(entries, 'first:', {});
    t.equal(entries.put(entryOf('large', VALUE, { kind: 'manifest' })), undefined);
    const refusals = numbered('absent:', 5000).map((name) => entries.put(tombstoneOf(keyRef(name), clock)));
    t.same(refusals.filter(Boolean), []);
    t.equal(entries.peek(keyRef('absent:4999')).kind, 'tombstone');
    t.equal(entries.table.keyedCount, count + 1);
    t.ok(ledger.usedBytes <= MiB);
  },
);

t.test('tombstones take a quarter of the store at most, and end at their horizon', async (t) => {
  const { entries, ledger, clock } = storeOf(MiB);
  for (const name of numbered('gone:', 20_000)) entries.put(tombstoneOf(keyRef(name), clock));
  t.ok(ledger.usedBytes > MiB / 5 && ledger.usedBytes <= MiB / 4);
  clock.nowMs += TOMBSTONE_HORIZON_MS;
  entries.sweep();
  t.equal(ledger.usedBytes, 0);
});

t.test('a key that expires or is evicted leaves a tombstone only while one is needed', async (t) => {
  for (const leavesTombstones of [true, false]) {
    const { entries, clock } = storeOf(MiB);
    Object.assign(entries, { leavesTombstones });
    entries.put(entryOf('expires', VALUE, { expiresAt: 2000, stamp: 7 }));
    entries.put(entryOf('evicted', VALUE, { mode: 'cache', stamp: 8 }));
    clock.nowMs = 2000;
    fill(entries, 'cache:', { mode: 'cache' });
    const left = ['expires', 'evicted'].flatMap((name) => entries.peek(keyRef(name)) ?? []);
    t.same(
      left.map(({ kind, stamp }) => `${kind} ${stamp}`),
      leavesTombstones ? ['tombstone 7', 'tombstone 8'] : [],
    );
  }
});

t.test('the tombstone of a value that was freed by its ID is found by its key', async (t) => {
  const { entries, clock } = storeOf(MiB);
  entries.put(tombstoneOf(idRef(formatId(keyRef('key'))), clock));
  t.equal(entries.peek(keyRef('key')).kind, 'tombstone');
  entries.put(entryOf('key', VALUE));
  t.same([entries.table.count, entries.table.tombstoneCount], [1, 0]);
});

t.test('under a lowered limit cache entries go first, then spares, and no pinned value', async (t) => {
  const { store, entries, ledger } = storeOf(8 * MiB);
  for (const [prefix, fields] of [
    ['first:', {}],
    ['spare:', { isSpare: true }],
    ['cache:', { mode: 'cache' }],
  ]) {
    fill(entries, prefix, fields);
  }
  const { pinned, spare } = ledger.bytes;
  const shrinkTo = (bytes) => {
    ledger.limitBytes = bytes;
    while (store.shrink());
    return { ...ledger.bytes };
  };
  t.match(shrinkTo(5 * MiB), { pinned, spare });
  t.ok(ledger.usedBytes <= 5 * MiB);
  t.same(shrinkTo(MiB), { pinned, spare: 0, cache: 0, tombstone: 0 });
});
