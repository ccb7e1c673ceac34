import { MiB } from '../base/units.js';
import { partitionOf, PARTITIONS, type Ref } from '../protocol/ref.js';
import { Buckets, hashOf, SCAN_END } from './buckets.js';
import { type Ledger, perTier, type Tier, TIERS } from './ledger.js';
import { sizeClassOf, SLOT_SIZES } from './size-classes.js';
import { Slab } from './slab.js';
import type { RecordContents, Slot } from './slot.js';

/** The most freed memory that the store keeps for reuse. A small node keeps 1/32 of `--memory` instead. */
const MAX_SLACK_BYTES = 16 * MiB;

/**
 * Stores records by ID, off the JS heap. Slabs hold them, and one index for each partition finds them. No single index
 * is large, so none takes long to resize. The table charges its records to the ledger, but its owner enforces the
 * limits.
 */
export class RecordTable {
  count = 0;
  /** The records that have a key, not counting tombstones. */
  keyedCount = 0;
  tombstoneCount = 0;
  readonly counts = perTier(() => 0);
  /** Called before a record is overwritten or removed. The callback must not use the store. */
  onChange: ((ref: Ref) => void) | undefined;
  /** Indexed by `Slab.id`. Each slab is created on first use. */
  private readonly slabById: Slab[] = [];
  private readonly slabs = perTier((): Slab[] => []);
  /** Indexed by partition. Each index is created on first use. */
  private readonly indexes = new Array<Buckets | undefined>(PARTITIONS).fill(undefined);
  private readonly maxSlackBytes: number;
  private slackBytes = 0;

  constructor(private readonly ledger: Ledger) {
    this.maxSlackBytes = Math.min(MAX_SLACK_BYTES, ledger.capacityBytes / 32) / 2; // A store has two tables.
  }

  countIn(partition: number): number {
    return this.indexes[partition]?.count ?? 0;
  }

  /** The partitions that have records. */
  partitions(): number[] {
    const used: number[] = [];
    for (let at = 0; at < PARTITIONS && this.count > 0; at++) if (this.countIn(at) > 0) used.push(at);
    return used;
  }

  bytesIn(tier: Tier): number {
    return this.slabs[tier].reduce((sum, { count, cost }) => sum + count * cost, 0);
  }

  find(ref: Ref): Slot | undefined {
    const index = this.indexOf(ref);
    const hash = hashOf(ref);
    for (let bucket = index.first(hash); bucket >= 0; bucket = index.next(hash, bucket)) {
      const slot = this.slabById[index.slabAt(bucket)]!.at(index.positionAt(bucket));
      if (slot.matches(ref)) return slot;
    }
    return undefined;
  }

  slabFor(tier: Tier, { key, value }: Pick<RecordContents, 'key' | 'value'>): Slab {
    const sizeClass = sizeClassOf((key?.length ?? 0) + value.length);
    const id = 1 + sizeClass + TIERS.indexOf(tier) * SLOT_SIZES.length;
    let slab = this.slabById[id];
    if (!slab) {
      slab = this.slabById[id] = new Slab(id, tier, SLOT_SIZES[sizeClass]!);
      this.slabs[tier].push(slab);
    }
    return slab;
  }

  /** Adds a record that the table does not have. */
  insert(slab: Slab, contents: RecordContents, account: number, flags: number): Slot {
    if (slab.slackBytes > 0) this.slackBytes -= slab.slotBytes;
    const slot = slab.push();
    slot.write(contents, account, flags);
    this.indexOf(contents).insert(hashOf(contents), slab.id, slot.position);
    this.account(slot, 1);
    return slot;
  }

  /** Replaces a record in place. The new one must have the same key and belong in the same slab. */
  overwrite(slot: Slot, contents: RecordContents, account: number, flags: number): void {
    this.onChange?.(slot);
    this.account(slot, -1);
    slot.write(contents, account, flags);
    this.account(slot, 1);
  }

  remove(slot: Slot): void {
    this.onChange?.(slot);
    const { position } = slot;
    const slab = this.slabById[slot.slab.id]!;
    this.account(slot, -1);
    const index = this.indexOf(slot);
    index.remove(index.locate(hashOf(slot), slab.id, position));

    const last = slab.at(--slab.count);
    if (last.position !== position) {
      const indexOfLast = this.indexOf(last);
      indexOfLast.repoint(indexOfLast.locate(hashOf(last), slab.id, last.position), position);
      slot.copyFrom(last);
    }
    this.slackBytes += slab.slotBytes;
    if (this.slackBytes > this.maxSlackBytes) this.trim();
  }

  /** See `Buckets.scan`. */
  scan(partition: number, cursor: number, visit: (slot: Slot) => boolean): number {
    const index = this.indexes[partition];
    return index?.scan(cursor, (id, position) => visit(this.slabById[id]!.at(position))) ?? SCAN_END;
  }

  /** Returns a tier's record by number, for sampling. Numbers start at 0, and are in no particular order. */
  recordIn(tier: Tier, number: number): Slot {
    let position = number;
    for (const slab of this.slabs[tier]) {
      if (position < slab.count) return slab.at(position);
      position -= slab.count;
    }
    throw new RangeError(`There is no ${tier} record ${number}.`);
  }

  /** Returns freed memory to the OS. */
  trim(): void {
    if (this.slackBytes === 0) return;
    for (const slab of Object.values(this.slabs).flat()) slab.trim();
    this.slackBytes = 0;
  }

  private indexOf(ref: Ref): Buckets {
    return (this.indexes[partitionOf(ref)] ??= new Buckets());
  }

  private account(slot: Slot, change: 1 | -1): void {
    const { tier, cost } = slot.slab;
    this.count += change;
    this.counts[tier] += change;
    if (slot.isTombstone) this.tombstoneCount += change;
    else if (slot.hasKey) this.keyedCount += change;
    this.ledger.charge(slot.account, tier, change * cost);
  }
}
