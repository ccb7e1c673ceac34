import { type Clock, SLICE_MS } from '../base/clock.js';
import type { Mode } from '../protocol/fields.js';
import { partitionOf, PARTITIONS, type Ref } from '../protocol/ref.js';
import {
  changed,
  costOfCopy,
  type Entry,
  entryAt,
  flagsOf,
  isManifest,
  owned,
  tierOf,
  tombstone,
  TOMBSTONE_HORIZON_MS,
} from './entry.js';
import type { Claim, Refusal } from './ledger.js';
import type { Evictable } from './lru.js';
import type { Shelf } from './slab.js';
import type { Slot } from './slot.js';
import type { Budget } from './store.js';
import { Table } from './table.js';

/** Past this share, the tombstone of a cache entry that is evicted or expires lasts only as long as a cache entry. */
const CACHE_TOMBSTONE_SHARE = 1 / 16;

/**
 * The keys and blocks of one node, and the tombstones of those that are gone. An entry that it returns borrows
 * its bytes until the store next changes.
 */
export class Entries implements Evictable {
  readonly table: Table;
  expirations = 0;
  /** Whether a key that expires or is evicted leaves a tombstone, against an older version held elsewhere. */
  leavesTombstones = false;
  /** Told of a manifest that expired. It must not use the store before it returns. */
  onManifestExpired: ((manifest: Uint8Array) => void) | undefined;
  /** For each partition, a time before which none of its entries expires. */
  private readonly earliestExpiry = new Float64Array(PARTITIONS).fill(Infinity);
  private readonly partitionsWithTombstones = new Set<number>();
  private sweepCursor = 0;

  constructor(
    private readonly budget: Budget,
    private readonly clock: Clock,
  ) {
    this.table = new Table(budget.ledger);
  }

  /** Reads an entry and counts that as a use. */
  get(ref: Ref): Entry | undefined {
    const slot = this.findCurrent(ref);
    if (slot) this.budget.lru.touch(slot);
    return slot && this.entryAt(slot);
  }

  peek(ref: Ref): Entry | undefined {
    const slot = this.findCurrent(ref);
    return slot && this.entryAt(slot);
  }

  isManifest(ref: Ref): boolean {
    const slot = this.table.find(ref);
    return slot !== undefined && isManifest(slot);
  }

  /**
   * Stores an entry, whose bytes must not be borrowed. A refusal leaves every live entry as it was. A tombstone
   * is never refused.
   */
  put(entry: Entry): Refusal | undefined {
    const { ledger, lru } = this.budget;
    const shelf = this.table.shelfFor(tierOf(entry), entry);
    let old = this.findCurrent(entry);
    let claim = claimFor(entry, shelf.cost, old);
    if (entry.kind !== 'tombstone' && ledger.refusal(claim)) {
      this.sweep();
      claim = claimFor(entry, shelf.cost, (old = this.findCurrent(entry)));
      const refusal = ledger.refusal(claim);
      if (refusal) return refusal;
    }

    const account = ledger.accountOf(entry.writer).index;
    if (old?.shelf === shelf && old.account === account) {
      this.table.overwrite(old, entry, account, flagsOf(entry));
      this.note(entry);
      lru.touch(old);
      return undefined;
    }
    if (old) this.table.remove(old);
    if (entry.kind === 'tombstone') this.budget.makeRoomForTombstone(shelf.cost);
    else this.budget.makeRoom(claim);
    this.insert(entry, shelf);
    return undefined;
  }

  /** Sets aside what `put` will need for this entry, once it has a value of this size. Returns how to undo that. */
  setAside(entry: Entry, valueBytes: number): Refusal | (() => void) {
    const { ledger } = this.budget;
    const account = ledger.accountOf(entry.writer).index;
    const old = this.findCurrent(entry);
    const reused = old?.shelf.tier === 'pinned' && old.account === account ? old.shelf.cost : 0;
    const bytes = Math.max(0, costOfCopy(entry, valueBytes) - reused);
    const refusal = this.budget.reserve(claimFor(entry, bytes, undefined));
    if (refusal) return refusal;
    ledger.charge(account, 'pinned', bytes);
    return () => ledger.charge(account, 'pinned', -bytes);
  }

  /** Makes a copy a spare, or no longer one. That takes no room. */
  recast(ref: Ref, isSpare: boolean): void {
    const slot = this.findCurrent(ref);
    const entry = slot && changed(this.entryAt(slot), { isSpare });
    if (entry && tierOf(entry) !== slot.shelf.tier) this.replace(slot, owned(entry));
  }

  /** Leaves no tombstone. Returns whether there was a value. */
  delete(ref: Ref): boolean {
    const slot = this.findCurrent(ref);
    const wasLive = slot?.isTombstone === false;
    if (slot) this.table.remove(slot);
    return wasLive;
  }

  /** Puts a tombstone of the same version in an entry's place. */
  bury(ref: Ref): void {
    const slot = this.findCurrent(ref);
    if (slot) this.replace(slot, this.tombstoneFor(slot, 'pinned'));
  }

  /** Visits the entries of a partition that have not expired. See `Buckets.scan`. */
  scan(partition: number, cursor: number, visit: (entry: Entry) => boolean): number {
    const now = this.clock.now();
    if (this.earliestExpiry[partition]! <= now) this.sweepPartition(partition, now);
    return this.table.scan(partition, cursor, (slot) => visit(this.entryAt(slot)));
  }

  /** The entries of a partition that pass a test, with keys that outlast a change to the store, and values that do not. */
  select(partition: number, test: (entry: Entry) => boolean): Entry[] {
    const chosen: Entry[] = [];
    this.scan(partition, 0, (entry) => {
      if (test(entry)) chosen.push(changed(entry, { key: entry.key?.slice() }));
      return true;
    });
    return chosen;
  }

  evict(slot: Slot): void {
    if (slot.shelf.tier === 'cache') this.retire(slot);
    else this.table.remove(slot);
  }

  /**
   * Removes expired entries for one slice of time, going on where the last call stopped. Returns true if it
   * ran out of time while a fiftieth or more of what it looked at had expired, so that it pays to call again soon.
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
    this.retire(slot);
  }

  /** A block is written once, so there is no older version of it to keep down. */
  private retire(slot: Slot): void {
    if (!this.leavesTombstones || slot.isTombstone || !slot.hasKey) {
      this.table.remove(slot);
      return;
    }
    const { bytes, capacityBytes } = this.budget.ledger;
    const isCrowding = slot.shelf.tier === 'cache' && bytes.tombstone > capacityBytes * CACHE_TOMBSTONE_SHARE;
    this.replace(slot, this.tombstoneFor(slot, isCrowding ? 'cache' : 'pinned'));
  }

  private tombstoneFor(slot: Slot, mode: Mode): Entry {
    return tombstone(this.entryAt(slot), mode, this.clock.now());
  }

  /** The new entry must be no larger than the old. */
  private replace(slot: Slot, entry: Entry): void {
    this.table.remove(slot);
    this.insert(entry, this.table.shelfFor(tierOf(entry), entry));
  }

  private insert(entry: Entry, shelf: Shelf): void {
    const { ledger, lru } = this.budget;
    lru.touch(this.table.insert(shelf, entry, ledger.accountOf(entry.writer).index, flagsOf(entry)));
    this.note(entry);
  }

  private note(entry: Entry): void {
    if (entry.expiresAt === 0) return;
    const partition = partitionOf(entry);
    this.earliestExpiry[partition] = Math.min(this.earliestExpiry[partition]!, entry.expiresAt);
    if (entry.kind === 'tombstone') this.partitionsWithTombstones.add(partition);
  }

  private entryAt(slot: Slot): Entry {
    return entryAt(slot, this.budget.ledger.accountAt(slot.account).writer);
  }
}

function claimFor({ writer, kind, isSpare }: Entry, bytes: number, old: Slot | undefined): Claim {
  return {
    writer,
    bytes,
    kind: kind === 'manifest' ? kind : isSpare ? 'spare' : 'value',
    replaces: old && { account: old.account, tier: old.shelf.tier, bytes: old.shelf.cost },
  };
}

function isExpired({ expiresAt }: Slot, now: number): boolean {
  return expiresAt !== 0 && expiresAt <= now;
}
