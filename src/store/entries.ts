import { type Clock, SLICE_MS } from '../base/clock.js';
import type { Mode } from '../protocol/fields.js';
import { partitionOf, PARTITIONS, type Ref } from '../protocol/ref.js';
import type { Budget } from './budget.js';
import {
  costOfCopy,
  entryAt,
  flagsOf,
  isManifest,
  owned,
  type Entry,
  tierOf,
  tombstone,
  TOMBSTONE_HORIZON_MS,
  withChanges,
} from './entry.js';
import type { Allocation, Refusal } from './ledger.js';
import type { Evictable } from './lru.js';
import type { Slab } from './slab.js';
import type { Slot } from './slot.js';
import { RecordTable } from './table.js';

/** Past this share of `--memory`, the tombstones of evicted or expired cache entries are themselves evictable. */
const CACHE_TOMBSTONE_SHARE = 1 / 16;

/**
 * The keys, blocks and tombstones of one node. A returned entry borrows its bytes: they point into the store, and are
 * valid only until it next changes.
 */
export class Entries implements Evictable {
  readonly table: RecordTable;
  expirations = 0;
  /** Whether expiry and eviction leave a tombstone, so that an offline member's older version cannot return. */
  leavesTombstones = false;
  /** Called when a manifest expires. The callback must not use the store synchronously. */
  onManifestExpired: ((manifest: Uint8Array) => void) | undefined;
  /** For each partition, a time before which none of its entries expires. */
  private readonly earliestExpiry = new Float64Array(PARTITIONS).fill(Infinity);
  private readonly partitionsWithTombstones = new Set<number>();
  private sweepCursor = 0;

  constructor(
    private readonly budget: Budget,
    private readonly clock: Clock,
  ) {
    this.table = new RecordTable(budget.ledger);
  }

  /** Reads an entry, and marks it as recently used. `peek` does not. */
  get(ref: Ref): Entry | undefined {
    const slot = this.findCurrent(ref);
    if (slot) this.budget.lru.touch(slot);
    return slot && this.entryAt(slot);
  }

  peek(ref: Ref): Entry | undefined {
    const slot = this.findCurrent(ref);
    return slot && this.entryAt(slot);
  }

  /** Stores an entry, whose bytes must not be borrowed. A refusal changes no live entry. A tombstone always fits. */
  put(entry: Entry): Refusal | undefined {
    const { ledger, lru } = this.budget;
    const slab = this.table.slabFor(tierOf(entry), entry);
    let old = this.findCurrent(entry);
    let allocation = allocationFor(entry, slab.cost, old);
    if (entry.kind !== 'tombstone' && ledger.refusal(allocation)) {
      this.sweep();
      allocation = allocationFor(entry, slab.cost, (old = this.findCurrent(entry)));
      const refusal = ledger.refusal(allocation);
      if (refusal) return refusal;
    }

    const account = ledger.accountOf(entry.writer).index;
    if (old?.slab === slab && old.account === account) {
      this.table.overwrite(old, entry, account, flagsOf(entry));
      this.trackExpiry(entry);
      lru.touch(old);
      return undefined;
    }
    if (old) this.table.remove(old);
    if (entry.kind === 'tombstone') this.budget.makeRoomForTombstone(slab.cost);
    else this.budget.makeRoom(allocation);
    this.insert(entry, slab);
    return undefined;
  }

  /** Reserves what `put` will need for this entry with a value of this size. Returns the function to release it. */
  reserveFor(entry: Entry, valueBytes: number): Refusal | (() => void) {
    const { ledger } = this.budget;
    const account = ledger.accountOf(entry.writer).index;
    const old = this.findCurrent(entry);
    const reused = old?.slab.tier === 'pinned' && old.account === account ? old.slab.cost : 0;
    const bytes = Math.max(0, costOfCopy(entry, valueBytes) - reused);
    const refusal = this.budget.reserve(allocationFor(entry, bytes, undefined));
    if (refusal) return refusal;
    ledger.charge(account, 'pinned', bytes);
    return () => ledger.charge(account, 'pinned', -bytes);
  }

  /** Marks a copy as a spare copy or as a first copy. This needs no free space. */
  setSpare(ref: Ref, isSpare: boolean): void {
    const slot = this.findCurrent(ref);
    const entry = slot && withChanges(this.entryAt(slot), { isSpare });
    if (entry && tierOf(entry) !== slot.slab.tier) this.replace(slot, owned(entry));
  }

  /** Removes an entry without leaving a tombstone. Returns whether there was a live value. */
  delete(ref: Ref): boolean {
    const slot = this.findCurrent(ref);
    const wasLive = slot?.isTombstone === false;
    if (slot) this.table.remove(slot);
    return wasLive;
  }

  /** Replaces an entry with a tombstone that has the same timestamp. */
  replaceWithTombstone(ref: Ref): void {
    const slot = this.findCurrent(ref);
    if (slot) this.replace(slot, this.tombstoneFor(slot, 'pinned'));
  }

  /** Visits the entries of a partition that have not expired. See `Buckets.scan`. */
  scan(partition: number, cursor: number, visit: (entry: Entry) => boolean): number {
    const now = this.clock.now();
    if (this.earliestExpiry[partition]! <= now) this.sweepPartition(partition, now);
    return this.table.scan(partition, cursor, (slot) => visit(this.entryAt(slot)));
  }

  /** The entries of a partition that pass a test. Their keys are copied, but their values are still borrowed. */
  select(partition: number, test: (entry: Entry) => boolean): Entry[] {
    const chosen: Entry[] = [];
    this.scan(partition, 0, (entry) => {
      if (test(entry)) chosen.push(withChanges(entry, { key: entry.key?.slice() }));
      return true;
    });
    return chosen;
  }

  evict(slot: Slot): void {
    if (slot.slab.tier === 'cache') this.discard(slot);
    else this.table.remove(slot);
  }

  /**
   * Removes expired entries for one time slice, starting where the last call stopped. Returns true if the slice ended
   * while at least 2% of the entries examined had expired, in which case it is worth calling again soon.
   */
  sweep(): boolean {
    const now = this.clock.now();
    const deadline = this.clock.elapsed() + SLICE_MS;
    const expiredBefore = this.expirations;
    let examined = 0;
    for (let step = 0; step < PARTITIONS; step++) {
      const partition = (this.sweepCursor = (this.sweepCursor + 1) % PARTITIONS);
      if (this.earliestExpiry[partition]! > now) continue;
      examined += this.table.countIn(partition);
      this.sweepPartition(partition, now);
      if (this.clock.elapsed() >= deadline) return (this.expirations - expiredBefore) * 50 >= examined;
    }
    return false;
  }

  /** Removes the tombstones that are at least this old, and yields after each partition. */
  *forgetTombstones(ageMs: number): Generator<void> {
    for (const partition of [...this.partitionsWithTombstones]) {
      const latestExpiry = this.clock.now() - ageMs + TOMBSTONE_HORIZON_MS;
      this.partitionsWithTombstones.delete(partition);
      const old: Ref[] = [];
      this.table.scan(partition, 0, (slot) => {
        if (slot.isTombstone && slot.expiresAt <= latestExpiry) old.push(slot.toRef());
        else if (slot.isTombstone) this.partitionsWithTombstones.add(partition);
        return true;
      });
      for (const ref of old) this.delete(ref);
      yield;
    }
  }

  private sweepPartition(partition: number, now: number): void {
    const expired: Ref[] = [];
    let earliest = Infinity;
    this.table.scan(partition, 0, (slot) => {
      if (isExpired(slot, now)) expired.push(slot.toRef());
      else if (slot.expiresAt !== 0) earliest = Math.min(earliest, slot.expiresAt);
      return true;
    });
    this.earliestExpiry[partition] = earliest;
    for (const ref of expired) this.expire(this.table.find(ref)!);
  }

  private findCurrent(ref: Ref): Slot | undefined {
    const slot = this.table.find(ref);
    if (!slot || slot.expiresAt === 0 || !isExpired(slot, this.clock.now())) return slot;
    this.expire(slot);
    return this.table.find(ref);
  }

  private expire(slot: Slot): void {
    if (!slot.isTombstone) this.expirations++;
    if (isManifest(slot)) this.onManifestExpired?.(slot.value.slice());
    this.discard(slot);
  }

  /** Removes an expired or evicted entry. A block is written only once, so it needs no tombstone. */
  private discard(slot: Slot): void {
    if (!this.leavesTombstones || slot.isTombstone || !slot.hasKey) {
      this.table.remove(slot);
      return;
    }
    const { bytes, capacityBytes } = this.budget.ledger;
    const isOverShare = slot.slab.tier === 'cache' && bytes.tombstone > capacityBytes * CACHE_TOMBSTONE_SHARE;
    this.replace(slot, this.tombstoneFor(slot, isOverShare ? 'cache' : 'pinned'));
  }

  private tombstoneFor(slot: Slot, mode: Mode): Entry {
    return tombstone(this.entryAt(slot), mode, this.clock.now());
  }

  /** The new entry must be no larger than the old. */
  private replace(slot: Slot, entry: Entry): void {
    this.table.remove(slot);
    this.insert(entry, this.table.slabFor(tierOf(entry), entry));
  }

  private insert(entry: Entry, slab: Slab): void {
    const { ledger, lru } = this.budget;
    lru.touch(this.table.insert(slab, entry, ledger.accountOf(entry.writer).index, flagsOf(entry)));
    this.trackExpiry(entry);
  }

  private trackExpiry(entry: Entry): void {
    if (entry.expiresAt === 0) return;
    const partition = partitionOf(entry);
    this.earliestExpiry[partition] = Math.min(this.earliestExpiry[partition]!, entry.expiresAt);
    if (entry.kind === 'tombstone') this.partitionsWithTombstones.add(partition);
  }

  private entryAt(slot: Slot): Entry {
    return entryAt(slot, this.budget.ledger.accountAt(slot.account).writer);
  }
}

function allocationFor({ writer, kind, isSpare }: Entry, bytes: number, old: Slot | undefined): Allocation {
  return {
    writer,
    bytes,
    kind: kind === 'manifest' ? kind : isSpare ? 'spare' : 'value',
    replaces: old && { account: old.account, tier: old.slab.tier, bytes: old.slab.cost },
  };
}

function isExpired({ expiresAt }: Slot, now: number): boolean {
  return expiresAt !== 0 && expiresAt <= now;
}
