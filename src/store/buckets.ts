import { KiB } from '../base/units.js';
import type { Ref } from '../protocol/ref.js';

const SHELF_BITS = 10;
const SHELF_MASK = 2 ** SHELF_BITS - 1;
const MIN_BUCKETS = 4;
/** A table that leaves this range is resized to `FRESH_LOAD`. Doubling would leave it half empty. */
const [MIN_LOAD, FRESH_LOAD, MAX_LOAD] = [1 / 3, 0.6, 0.8];

/** A scan's cursor is a hash. It starts at 0 and is done at this. */
export const SCAN_END = 2 ** (32 - SHELF_BITS);

export function hashOf(ref: Ref): number {
  return ref.lo >>> SHELF_BITS;
}

/**
 * One partition's index: a hash table with linear probing, in a typed array. A bucket is two words, a record's
 * hash with its shelf and then its position there; shelf 0 marks an empty one. A record starts probing at its
 * hash scaled to the table, so that is nearly sorted by hash at any size, and a scan survives a resize.
 */
export class Buckets {
  private words = new Uint32Array(2 * MIN_BUCKETS);
  private size = MIN_BUCKETS;
  count = 0;

  /** The first bucket that holds this hash, or -1. */
  first(hash: number): number {
    return this.seek(hash, this.startOf(hash));
  }

  /** The next bucket after `bucket` that holds this hash, or -1. */
  next(hash: number, bucket: number): number {
    return this.seek(hash, this.after(bucket));
  }

  shelfAt(bucket: number): number {
    return this.words[2 * bucket]! & SHELF_MASK;
  }

  positionAt(bucket: number): number {
    return this.words[2 * bucket + 1]!;
  }

  /** The bucket that points at a record which is known to be indexed. */
  locate(hash: number, shelf: number, position: number): number {
    let bucket = this.first(hash);
    while (this.shelfAt(bucket) !== shelf || this.positionAt(bucket) !== position) {
      if (bucket < 0) throw new Error('The index has lost a record.');
      bucket = this.next(hash, bucket);
    }
    return bucket;
  }

  repoint(bucket: number, position: number): void {
    this.words[2 * bucket + 1] = position;
  }

  insert(hash: number, shelf: number, position: number): void {
    if (++this.count > MAX_LOAD * this.size) this.resize();
    this.place((hash << SHELF_BITS) | shelf, position);
  }

  /** Shifts the rest of the run back over the hole, so the table needs no deletion marks. */
  remove(bucket: number): void {
    const { words, size } = this;
    let hole = bucket;
    for (let at = this.after(hole); words[2 * at] !== 0; at = this.after(at)) {
      const start = this.startOf(words[2 * at]! >>> SHELF_BITS);
      if ((at - start + size) % size < (at - hole + size) % size) continue;
      words[2 * hole] = words[2 * at]!;
      words[2 * hole + 1] = words[2 * at + 1]!;
      hole = at;
    }
    words[2 * hole] = 0;
    if (--this.count < MIN_LOAD * size && size > MIN_BUCKETS) this.resize();
  }

  /**
   * Visits the records whose hash is `cursor` or more, until `visit` has returned false and a whole range of
   * hashes is done. Returns where to go on. The table must not change during the call, but may between calls.
   */
  scan(cursor: number, visit: (shelf: number, position: number) => boolean): number {
    const { words, size } = this;
    for (let start = this.startOf(cursor); start < size; start++) {
      let more = true;
      for (let at = start; words[2 * at] !== 0; at = this.after(at)) {
        const tag = words[2 * at]!;
        if (this.startOf(tag >>> SHELF_BITS) !== start || tag >>> SHELF_BITS < cursor) continue;
        if (!visit(tag & SHELF_MASK, words[2 * at + 1]!)) more = false;
      }
      if (!more) return Math.ceil(((start + 1) * SCAN_END) / size);
    }
    return SCAN_END;
  }

  private startOf(hash: number): number {
    return ((hash * this.size) / SCAN_END) | 0;
  }

  private after(bucket: number): number {
    return bucket + 1 === this.size ? 0 : bucket + 1;
  }

  private seek(hash: number, from: number): number {
    const { words } = this;
    for (let at = from; words[2 * at] !== 0; at = this.after(at)) {
      if (words[2 * at]! >>> SHELF_BITS === hash) return at;
    }
    return -1;
  }

  private place(tag: number, position: number): void {
    const { words } = this;
    let at = this.startOf(tag >>> SHELF_BITS);
    while (words[2 * at] !== 0) at = this.after(at);
    words[2 * at] = tag;
    words[2 * at + 1] = position;
  }

  private resize(): void {
    const old = this.words;
    this.size = Math.max(MIN_BUCKETS, Math.ceil(this.count / FRESH_LOAD));
    this.words = new Uint32Array(2 * this.size);
    for (let at = 0; at < old.length; at += 2) if (old[at] !== 0) this.place(old[at]!, old[at + 1]!);
    if (old.byteLength >= KiB) freeSoon(old.buffer);
  }
}

/** An old object's memory waits for a full collection. Handed to a new object, it goes with the next quick one. */
function freeSoon(buffer: ArrayBuffer): void {
  structuredClone(buffer, { transfer: [buffer] });
}
