import { KiB } from '../base/units.js';
import type { Ref } from '../protocol/ref.js';

const SLAB_BITS = 10;
const SLAB_MASK = 2 ** SLAB_BITS - 1;
const MIN_BUCKETS = 4;
/** A table whose load factor leaves this range is resized to FRESH_LOAD. Doubling would leave it half empty. */
const [MIN_LOAD, FRESH_LOAD, MAX_LOAD] = [1 / 3, 0.6, 0.8];

/** A scan's cursor is a hash. It starts at 0, and the scan is complete when it reaches this. */
export const SCAN_END = 2 ** (32 - SLAB_BITS);

export function hashOf(ref: Ref): number {
  return ref.lo >>> SLAB_BITS;
}

/**
 * One partition's index: a hash table with linear probing, in a typed array. A bucket is two words. The first has the
 * record's hash and its slab's ID, or is 0 for an empty bucket. The second is the record's position in that slab.
 *
 * Probing starts at the hash scaled to the table's size. The table is therefore nearly sorted by hash at any size, and
 * a scan's cursor stays valid across a resize.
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

  slabAt(bucket: number): number {
    return this.words[2 * bucket]! & SLAB_MASK;
  }

  positionAt(bucket: number): number {
    return this.words[2 * bucket + 1]!;
  }

  /** The bucket that points at a record which is known to be indexed. */
  locate(hash: number, slab: number, position: number): number {
    let bucket = this.first(hash);
    while (this.slabAt(bucket) !== slab || this.positionAt(bucket) !== position) {
      if (bucket < 0) throw new Error('The index has lost a record.');
      bucket = this.next(hash, bucket);
    }
    return bucket;
  }

  repoint(bucket: number, position: number): void {
    this.words[2 * bucket + 1] = position;
  }

  insert(hash: number, slab: number, position: number): void {
    if (++this.count > MAX_LOAD * this.size) this.resize();
    this.place((hash << SLAB_BITS) | slab, position);
  }

  /** Uses backward-shift deletion, so the table needs no markers for deleted buckets. */
  remove(bucket: number): void {
    const { words, size } = this;
    let hole = bucket;
    for (let at = this.after(hole); words[2 * at] !== 0; at = this.after(at)) {
      const start = this.startOf(words[2 * at]! >>> SLAB_BITS);
      if ((at - start + size) % size < (at - hole + size) % size) continue;
      words[2 * hole] = words[2 * at]!;
      words[2 * hole + 1] = words[2 * at + 1]!;
      hole = at;
    }
    words[2 * hole] = 0;
    if (--this.count < MIN_LOAD * size && size > MIN_BUCKETS) this.resize();
  }

  /**
   * Visits the records whose hash is at least `cursor`, and returns the next cursor. After `visit` returns false, the
   * scan still finishes the records that share the current start bucket. The table must not change during the call, but
   * may change between calls.
   */
  scan(cursor: number, visit: (slab: number, position: number) => boolean): number {
    const { words, size } = this;
    for (let start = this.startOf(cursor); start < size; start++) {
      let more = true;
      for (let at = start; words[2 * at] !== 0; at = this.after(at)) {
        const tag = words[2 * at]!;
        if (this.startOf(tag >>> SLAB_BITS) !== start || tag >>> SLAB_BITS < cursor) continue;
        if (!visit(tag & SLAB_MASK, words[2 * at + 1]!)) more = false;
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
      if (words[2 * at]! >>> SLAB_BITS === hash) return at;
    }
    return -1;
  }

  private place(tag: number, position: number): void {
    const { words } = this;
    let at = this.startOf(tag >>> SLAB_BITS);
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

/** Only a full collection frees an old buffer. Moving its memory to a new object lets a minor one free it. */
function freeSoon(buffer: ArrayBuffer): void {
  structuredClone(buffer, { transfer: [buffer] });
}
