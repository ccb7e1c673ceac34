import type { Clock } from '../base/clock.js';
import type { Budget } from './budget.js';
import { Entries } from './entries.js';
import { type Allocation, type Allowances, Ledger, type Refusal } from './ledger.js';
import { SampledLru } from './lru.js';
import { Parts } from './parts.js';

/** Once tombstones take this share of `--memory`, a new one evicts an old one. */
const MAX_TOMBSTONE_SHARE = 1 / 4;

export interface StoreOptions {
  readonly limitBytes: number;
  readonly allowanceOf: Allowances;
  readonly clock: Clock;
  readonly random: () => number;
}

/**
 * One node's share of the pool's data. It is synchronous, and knows other nodes only as the names of writers.
 *
 * `entries` holds keys, blocks and tombstones, and `parts` holds the chunks of large values. Each keeps its records in
 * a `RecordTable` of slabs, off the JS heap. `ledger` counts the bytes of both against the limit, and `lru` picks what
 * to evict.
 */
export class Store implements Budget {
  readonly ledger: Ledger;
  readonly lru: SampledLru;
  readonly entries: Entries;
  readonly parts: Parts;

  constructor({ limitBytes, allowanceOf, clock, random }: StoreOptions) {
    this.ledger = new Ledger(limitBytes, allowanceOf);
    this.lru = new SampledLru(random, () => [this.entries, this.parts]);
    this.entries = new Entries(this, clock);
    this.parts = new Parts(this);
  }

  makeRoom({ writer, bytes, kind }: Allocation): void {
    const { ledger, lru } = this;
    const mayEvictSpares = ledger.mayEvictSpares && kind !== 'spare';
    const account = ledger.accountOf(writer);
    while (mayEvictSpares && account.spareBytes > 0 && bytes > ledger.allowanceLeft(writer)) {
      lru.evictOne('spare', account.index);
    }
    // If the limit has just been lowered, one write evicts only as much as it needs itself. `shrink` does the rest.
    const ceiling = Math.max(ledger.ceilingFor(kind), this.excessBytes > 0 ? this.countedBytes : 0);
    while (this.countedBytes + bytes > ceiling && this.evictOne(mayEvictSpares));
  }

  makeRoomForTombstone(bytes: number): void {
    const { ledger, lru } = this;
    while (ledger.bytes.tombstone + bytes > ledger.capacityBytes * MAX_TOMBSTONE_SHARE)
      lru.evictOne('tombstone');
    const limit = Math.max(ledger.limitBytes, ledger.usedBytes);
    while (ledger.bytes.tombstone + bytes > ledger.reserveBytes && ledger.usedBytes + bytes > limit) {
      if (this.evictOne(ledger.mayEvictSpares)) continue;
      if (ledger.bytes.tombstone === 0) return;
      lru.evictOne('tombstone');
    }
  }

  reserve(allocation: Allocation): Refusal | undefined {
    if (this.ledger.refusal(allocation)) this.entries.sweep();
    const refusal = this.ledger.refusal(allocation);
    if (!refusal) this.makeRoom(allocation);
    return refusal;
  }

  /** Evicts one record after the limit was lowered. Returns false once the store fits or has nothing to evict. */
  shrink(): boolean {
    return this.excessBytes > 0 && this.evictOne(this.ledger.mayEvictSpares);
  }

  /** Returns freed memory to the OS. */
  trim(): void {
    this.entries.table.trim();
    this.parts.table.trim();
  }

  /** The bytes in use, without the tombstones that fit in their own reserve. */
  private get countedBytes(): number {
    const { usedBytes, bytes, reserveBytes } = this.ledger;
    return usedBytes - Math.min(bytes.tombstone, reserveBytes);
  }

  private get excessBytes(): number {
    return this.countedBytes - this.ledger.ceilingFor('manifest');
  }

  private evictOne(mayEvictSpares: boolean): boolean {
    const { bytes, reserveBytes } = this.ledger;
    if (bytes.cache > 0) this.lru.evictOne('cache');
    else if (bytes.spare > 0 && mayEvictSpares) this.lru.evictOne('spare');
    else if (bytes.tombstone > reserveBytes) this.lru.evictOne('tombstone');
    else return false;
    return true;
  }
}
