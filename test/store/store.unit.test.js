import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { KiB, MiB } from '../../src/base/units.ts';
import { CHUNK_BYTES, MAX_KEY_BYTES } from '../../src/protocol/limits.ts';
import { keyRef } from '../../src/protocol/ref.ts';
import { RESERVE_SHARE } from '../../src/store/ledger.ts';
import { costOf } from '../../src/store/size-classes.ts';
import { bytesFor, numbered } from '../support/pool.js';
import { property } from '../support/properties.js';
import { entryOf, storeOf } from '../support/store.js';

const LIMIT = 48 * KiB;
/** What is left once tombstones and manifests have their reserves. */
const FOR_VALUES = LIMIT - 2 * LIMIT * RESERVE_SHARE;
const ALLOWANCES = { self: Infinity, capped: 12 * KiB };

const costOfEntry = ({ key, value }) => costOf(key.length + value.length);
const total = (entries) => entries.reduce((sum, entry) => sum + costOfEntry(entry), 0);
const isPinned = ({ mode, isSpare }) => mode === 'pinned' && !isSpare;
const essence = (entry) => ({ ...entry, key: Buffer.from(entry.key), value: Buffer.from(entry.value) });

/** Does each step both to a store and to a Map, and throws when they differ. */
class Twins {
  model = new Map();
  stamp = 0;

  constructor() {
    Object.assign(this, storeOf(LIMIT, ALLOWANCES));
  }

  put({ key, size, role, ttlMs, ...fields }) {
    const expiresAt = ttlMs === null ? 0 : this.clock.nowMs + ttlMs;
    const stamp = ++this.stamp;
    const [mode, isSpare] = [role === 'cache' ? 'cache' : 'pinned', role === 'spare'];
    const entry = entryOf(key, bytesFor(`${stamp}`, size), { ...fields, mode, isSpare, expiresAt, stamp });
    const others = [...this.model].filter(([name]) => name !== key).map(([, other]) => other);
    const refusal = this.entries.put(entry);
    assert.equal(refusal, refusalOf(entry, others));
    if (refusal) return;

    this.model.set(key, entry);
    for (const [name, other] of this.model) {
      const mayGo = other.mode === 'cache' || (other.isSpare && !isSpare);
      if (name !== key && mayGo && !this.entries.peek(other)) this.model.delete(name);
    }
  }

  get({ key }) {
    const [found, expected] = [this.entries.get(keyRef(key)), this.model.get(key)];
    assert.deepEqual(found && essence(found), expected && essence(expected));
  }

  delete({ key }) {
    assert.equal(this.entries.delete(keyRef(key)), this.model.delete(key));
  }

  wait({ ms }) {
    this.clock.nowMs += ms;
    for (const [key, { expiresAt }] of this.model) {
      if (expiresAt !== 0 && expiresAt <= this.clock.nowMs) this.model.delete(key);
    }
  }

  trim() {
    this.store.trim();
  }

  /** Until a sweep, the ledger still counts what has expired. */
  audit() {
    this.entries.sweep();
    const live = [...this.model.values()];
    assert.equal(this.ledger.usedBytes, total(live));
    assert.equal(this.ledger.bytes.pinned, total(live.filter(isPinned)));
    for (const name of Object.keys(ALLOWANCES)) {
      assert.equal(
        this.ledger.accountOf(name).usedBytes,
        total(live.filter(({ writer }) => writer === name)),
      );
    }
    for (const key of this.model.keys()) this.get({ key });
  }
}

function refusalOf(entry, others) {
  const staying = others.filter(({ isSpare }) => entry.isSpare || !isSpare);
  if (total([entry, ...staying.filter(({ mode }) => mode === 'pinned')]) > FOR_VALUES) return 'OUT_OF_MEMORY';
  const charged = total([entry, ...staying.filter(({ writer }) => writer === entry.writer)]);
  return charged > ALLOWANCES[entry.writer] ? 'QUOTA_EXCEEDED' : undefined;
}

const key = fc.constantFrom('', ...numbered('key:', 40));
const step = (name, weight, fields = {}) => ({
  weight,
  arbitrary: fc.record({ name: fc.constant(name), ...fields }),
});
const anyStep = fc.oneof(
  step('put', 12, {
    key,
    // Few sizes make records share a slab, where a removal moves another.
    size: fc.oneof(fc.constantFrom(0, 100, 4000), fc.nat(10_000)),
    role: fc.constantFrom('first', 'spare', 'cache'),
    copies: fc.integer({ min: 1, max: 64 }),
    nonce: fc.nat(2 ** 20 - 1),
    requiresAllCopies: fc.boolean(),
    writer: fc.constantFrom('self', 'self', 'capped'),
    ttlMs: fc.option(fc.integer({ min: 1, max: 50 }), { freq: 2 }),
  }),
  step('get', 3, { key }),
  step('delete', 2, { key }),
  step('wait', 1, { ms: fc.nat(20) }),
  step('trim', 1),
  step('audit', 1),
);

property(
  t,
  'the store acts as a Map that keeps to its limit and loses only cache entries and spares',
  { cases: [fc.array(anyStep, { maxLength: 300, size: 'max' })], runs: 100 },
  (steps) => {
    const twins = new Twins();
    for (const { name, ...fields } of steps) {
      twins[name](fields);
      assert.ok(twins.ledger.usedBytes <= LIMIT);
    }
    twins.audit();
  },
);

/** Puts entries until one is refused, and returns those that were not. */
function fill({ entries, ledger }, prefix, size) {
  const stored = [];
  while (stored.length * size <= ledger.limitBytes) {
    const entry = entryOf(`${prefix}${stored.length}`, new Uint8Array(size));
    if (entries.put(entry)) break;
    stored.push(entry);
  }
  return stored;
}

const anySize = fc.oneof(fc.integer({ min: 50, max: 2000 }), fc.integer({ min: 50, max: CHUNK_BYTES }));

property(
  t,
  'space that values of one size gave up is all usable by values of another',
  { cases: [anySize, anySize], runs: 25 },
  (firstSize, secondSize) => {
    const used = storeOf(MiB);
    const first = fill(used, 'first:', firstSize);
    // Every other one, which is the worst case for an allocator that cannot move records.
    for (const entry of first.filter((_, at) => at % 2 === 0)) used.entries.delete(entry);
    const keptBytes = total(first.filter((_, at) => at % 2 === 1));
    const second = fill(used, 'second:', secondSize);
    const refused = entryOf(`second:${second.length}`, new Uint8Array(secondSize));
    assert.ok(keptBytes + total([...second, refused]) > MiB - 2 * MiB * RESERVE_SHARE);
  },
);

t.test('the longest key with the largest value reads back', async (t) => {
  const { entries } = storeOf(MiB);
  const entry = entryOf('k'.repeat(MAX_KEY_BYTES), bytesFor('largest', CHUNK_BYTES));
  t.equal(entries.put(entry), undefined);
  t.ok(entry.value.equals(entries.get(entry).value));
});

t.test('two keys with the same ID keep their own values', async (t) => {
  const { entries } = storeOf(MiB);
  const [one, two] = ['one', 'two'].map((name) => ({ hi: 7, lo: 7, key: Buffer.from(name) }));
  entries.put(entryOf(one, Buffer.of(1)));
  entries.put(entryOf(two, Buffer.of(2)));
  t.same([...entries.get(one).value, ...entries.get(two).value], [1, 2]);
  entries.delete(one);
  t.equal(entries.get(one), undefined);
  t.same([...entries.get(two).value], [2]);
});

t.test('records stay whole as a slab grows over several segments and shrinks again', async (t) => {
  const { store, entries } = storeOf(64 * MiB);
  const put = (name) => entries.put(entryOf(name, bytesFor(name, 200 * KiB)));
  const isWhole = (name) => bytesFor(name, 200 * KiB).equals(entries.get(keyRef(name)).value);
  const [first, second] = [numbered('first:', 200), numbered('second:', 100)];
  first.forEach(put);
  for (const name of first.splice(0, 170)) entries.delete(keyRef(name));
  store.trim();
  second.forEach(put);
  t.ok([...first, ...second].every(isWhole));
});

t.test('eviction spares the cache entries that are being read', async (t) => {
  const { store, entries } = storeOf(MiB);
  const put = (name) => entries.put(entryOf(name, new Uint8Array(KiB), { mode: 'cache' }));
  const hot = numbered('hot:', 50);
  hot.forEach(put);
  for (const [at, name] of numbered('cold:', 10_000).entries()) {
    put(name);
    entries.get(keyRef(hot[at % hot.length]));
  }
  t.ok(store.lru.evictions.cache > 9000);
  t.same(
    hot.filter((name) => !entries.peek(keyRef(name))),
    [],
  );
});

t.test('a sweep stops when its time is up, and later ones finish the job', async (t) => {
  const { entries, ledger, clock } = storeOf(MiB);
  for (const name of numbered('key:', 2000)) entries.put(entryOf(name, Buffer.of(1), { expiresAt: 2000 }));
  Object.assign(clock, { nowMs: 2000, stepMs: 1 });

  t.equal(entries.sweep(), true, 'it asks to be called again');
  t.ok(entries.expirations > 0 && entries.expirations < 100);
  for (let sweeps = 0; sweeps < 1024; sweeps++) entries.sweep();
  t.equal(entries.expirations, 2000);
  t.equal(ledger.usedBytes, 0);
});

t.test('a sweep keeps up when the keys that expire are few among many', async (t) => {
  const { entries, clock } = storeOf(32 * MiB);
  for (const [at, name] of numbered('key:', 100_000).entries())
    entries.put(entryOf(name, Buffer.of(1), { expiresAt: at % 12 === 0 ? 2000 : 0 }));
  Object.assign(clock, { nowMs: 2000, stepMs: 1 });
  while (entries.sweep());
  t.equal(entries.expirations, Math.ceil(100_000 / 12));
});

t.test('a manifest that expires is reported, so that its chunks can go', async (t) => {
  const { entries, clock } = storeOf(64 * KiB);
  const lost = [];
  entries.onManifestExpired = (manifest) => lost.push(Buffer.from(manifest).toString());
  entries.put(entryOf('a', Buffer.from('expired'), { kind: 'manifest', expiresAt: 2000 }));
  entries.put(entryOf('c', Buffer.from('no manifest'), { expiresAt: 2000 }));
  clock.nowMs = 2000;
  entries.sweep();
  t.same(lost, ['expired']);
});
