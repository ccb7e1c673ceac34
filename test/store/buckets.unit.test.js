import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Buckets, SCAN_END } from '../../src/store/buckets.ts';
import { property } from '../support/properties.js';

const SLAB = 1;

/** Many collide, and many start in the last bucket, from which a run wraps around. */
const anyHash = fc.oneof(
  fc.noBias(fc.nat(SCAN_END - 1)),
  fc.constantFrom(0, 1, SCAN_END / 2, SCAN_END - 2, SCAN_END - 1),
);
const hashes = (maxLength) => fc.array(anyHash, { maxLength, size: 'max' });

/** A table, and beside it the hash of each record by its position. */
class Index {
  buckets = new Buckets();
  records = new Map();
  added = 0;

  add(hash) {
    this.buckets.insert(hash, SLAB, this.added);
    this.records.set(this.added++, hash);
  }

  remove(position) {
    this.buckets.remove(this.buckets.locate(this.records.get(position), SLAB, position));
    this.records.delete(position);
  }

  positionsOf(hash) {
    const positions = [];
    for (let at = this.buckets.first(hash); at >= 0; at = this.buckets.next(hash, at)) {
      positions.push(this.buckets.positionAt(at));
    }
    return positions.sort((a, b) => a - b);
  }
}

property(
  t,
  'a hash finds exactly its records, as the table grows and then empties',
  { cases: [hashes(60), fc.infiniteStream(fc.nat())], runs: 100 },
  (added, picks) => {
    const index = new Index();
    for (const hash of added) index.add(hash);
    for (;;) {
      const positions = [...index.records.keys()];
      assert.equal(index.buckets.count, positions.length);
      for (const hash of new Set(added)) {
        assert.deepEqual(
          index.positionsOf(hash),
          positions.filter((at) => index.records.get(at) === hash),
        );
      }
      if (positions.length === 0) return;
      index.remove(positions[picks.next().value % positions.length]);
    }
  },
);

property(
  t,
  'a scan visits each lasting record once, however the table is resized between its pages',
  { cases: [hashes(40), fc.array(hashes(200), { minLength: 1 })], runs: 100 },
  (lasting, crowds) => {
    const index = new Index();
    for (const hash of lasting) index.add(hash);
    const visits = new Map();
    const visit = (_, position) => {
      visits.set(position, (visits.get(position) ?? 0) + 1);
      return false; // The shortest page there is.
    };

    for (let cursor = 0, page = 0; cursor < SCAN_END; page++) {
      const next = index.buckets.scan(cursor, visit);
      assert.ok(next > cursor);
      cursor = next;
      // A crowd of other records comes after one page, and goes after the next.
      if (page % 2 === 0) for (const hash of crowds[(page / 2) % crowds.length]) index.add(hash);
      else
        for (const position of index.records.keys()) if (position >= lasting.length) index.remove(position);
    }
    assert.deepEqual(
      lasting.map((_, position) => visits.get(position)),
      lasting.map(() => 1),
    );
  },
);
