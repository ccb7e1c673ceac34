import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { MiB } from '../../src/base/units.ts';
import { CHUNK_BYTES } from '../../src/protocol/limits.ts';
import { partCost } from '../../src/store/parts.ts';
import { bytesFor, numbered } from '../support/pool.js';
import { property } from '../support/properties.js';
import { entryOf, storeOf } from '../support/store.js';

const BYTES = bytesFor('chunks', 3 * MiB);
/** Each ID's bytes start at another offset, so that no two parts look alike. */
const contentsOf = (id, size) => BYTES.subarray(Number(id), Number(id) + size);

/** Leaves the part held and unsealed. Returns the first refusal. */
function write(parts, id, size, writer = 'self') {
  let refusal = parts.create(id, writer);
  for (let at = 0; at < size && !refusal; at += CHUNK_BYTES) {
    refusal = parts.append(parts.get(id), contentsOf(id, size).subarray(at, at + CHUNK_BYTES));
  }
  return refusal;
}

function keep(parts, id, size, mode) {
  const refusal = write(parts, id, size);
  if (!refusal) parts.seal(parts.get(id), { owner: '99', mode, isPlaced: false });
  if (parts.get(id)) parts.release(id);
  return refusal;
}

function isWhole(parts, id, size) {
  const chunks = Array.from({ length: Math.ceil(size / CHUNK_BYTES) }, (_, number) =>
    parts.chunk(id, number),
  );
  return parts.get(id)?.size === size && Buffer.concat(chunks).equals(contentsOf(id, size));
}

function floodWithCache(entries) {
  for (const name of numbered('flood:', 400))
    entries.put(entryOf(name, new Uint8Array(20_000), { mode: 'cache' }));
}

const anyStep = fc.record({
  id: fc.constantFrom('1', '2', '3', '4', '5', '6', '7', '8'),
  size: fc.oneof(fc.constantFrom(0, CHUNK_BYTES, 2 * CHUNK_BYTES), fc.nat(MiB)),
  mode: fc.constantFrom('pinned', 'cache'),
});

property(
  t,
  'parts are kept whole or evicted whole, and the ledger adds up to them',
  { cases: [fc.array(anyStep, { maxLength: 40, size: 'max' })], runs: 40 },
  (steps) => {
    const { parts, ledger } = storeOf(1.5 * MiB);
    const model = new Map();
    const cost = (...modes) =>
      [...model.values()].reduce(
        (sum, { size, mode }) => sum + (modes.includes(mode) ? partCost(size) : 0),
        0,
      );
    parts.onEvicted = ({ id }) => {
      assert.equal(model.get(id).mode, 'cache');
      model.delete(id);
    };

    for (const { id, size, mode } of steps) {
      if (model.delete(id)) {
        parts.delete(id);
      } else {
        const fits = cost('pinned') + partCost(size) <= ledger.ceilingFor('value');
        assert.equal(keep(parts, id, size, mode), fits ? undefined : 'OUT_OF_MEMORY');
        if (fits) model.set(id, { size, mode });
      }
      assert.equal(ledger.usedBytes, cost('pinned', 'cache'));
      assert.equal(ledger.bytes.pinned, cost('pinned'));
      assert.ok(ledger.usedBytes <= ledger.limitBytes);
      for (const [id, { size }] of model) assert.ok(isWhole(parts, id, size));
    }
  },
);

t.test('a part that was never sealed vanishes when its writer lets go', async (t) => {
  const { parts, ledger } = storeOf(2 * MiB);
  write(parts, '1', MiB);
  t.equal(parts.chunkCount, 4);
  t.equal(parts.hold('1'), false, 'nobody can start to read it');
  parts.release('1');
  t.equal(parts.get('1'), undefined);
  t.equal(ledger.usedBytes, 0);
});

t.test('a deleted part lasts until its last reader is done', async (t) => {
  const { parts, ledger } = storeOf(2 * MiB);
  keep(parts, '1', MiB, 'pinned');
  parts.hold('1');
  parts.hold('1');
  parts.delete('1');
  t.equal(parts.hold('1'), false, 'it takes no new reader');
  parts.release('1');
  t.ok(isWhole(parts, '1', MiB));
  parts.release('1');
  t.equal(ledger.usedBytes, 0);
});

t.test('a cache part is not evicted while it is read', async (t) => {
  const { parts, entries } = storeOf(2 * MiB);
  const evicted = [];
  parts.onEvicted = ({ id, owner }) => evicted.push({ id, owner });
  keep(parts, '1', MiB, 'cache');
  parts.hold('1');
  floodWithCache(entries);
  t.ok(isWhole(parts, '1', MiB));

  parts.release('1');
  floodWithCache(entries);
  t.same(evicted, [{ id: '1', owner: '99' }]);
  t.equal(parts.chunkCount, 0);
});

t.test("chunks count against their writer's allowance", async (t) => {
  const { parts } = storeOf(4 * MiB, { capped: MiB });
  t.equal(write(parts, '1', 2 * MiB, 'capped'), 'QUOTA_EXCEEDED');
  t.equal(write(parts, '2', 2 * MiB, 'self'), undefined);
});
