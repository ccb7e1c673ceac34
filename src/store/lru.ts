import { perTier, type Tier } from './ledger.js';
import type { Slot } from './slot.js';
import type { RecordTable } from './table.js';

const SAMPLES = 10;

/** A table whose records can be evicted. */
export interface Evictable {
  readonly table: RecordTable;
  evict(slot: Slot): void;
}

/** Approximates LRU without keeping a list: it evicts the least recently used of a few random records. */
export class SampledLru {
  readonly evictions = perTier(() => 0);
  /** A logical clock that counts uses, and wraps around. It orders uses even when a million fall in one second. */
  private tick = 0;

  constructor(
    private readonly random: () => number,
    private readonly tables: () => readonly [Evictable, Evictable],
  ) {}

  get now(): number {
    return this.tick;
  }

  touch(slot: Slot): void {
    slot.lastUse = this.tick = (this.tick + 1) >>> 0;
  }

  age(tick: number): number {
    return (this.tick - tick) >>> 0;
  }

  /** Evicts a record of this tier and, if one is given, of this account. There must be one. */
  evictOne(tier: Tier, account?: number): void {
    const [first, second] = this.tables();
    const inFirst = first.table.counts[tier];
    const total = inFirst + second.table.counts[tier];
    // An account may own few of the records. If no sample belongs to it, the records are searched in order.
    const draws = total <= SAMPLES ? 0 : account === undefined ? SAMPLES : SAMPLES ** 2;
    let oldest: { slot: Slot; owner: Evictable } | undefined;
    for (let step = 0; step < draws + total && (step < (draws || total) || !oldest); step++) {
      const number = step < draws ? Math.floor(this.random() * total) : total - 1 - (step - draws);
      const owner = number < inFirst ? first : second;
      const slot = owner.table.recordIn(tier, number < inFirst ? number : number - inFirst);
      if (account !== undefined && slot.account !== account) continue;
      if (!oldest || this.age(slot.lastUse) > this.age(oldest.slot.lastUse)) oldest = { slot, owner };
    }
    if (!oldest) throw new Error(`The ledger counts ${tier} bytes, and no record holds them.`);
    if (tier === 'tombstone' || !oldest.slot.isTombstone) this.evictions[tier]++;
    oldest.owner.evict(oldest.slot);
  }
}
