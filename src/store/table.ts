import { MiB } from '../base/units.js';
import { partitionOf, PARTITIONS, type Ref } from '../protocol/ref.js';
import { Buckets, hashOf, SCAN_END } from './buckets.js';
import { type Ledger, perTier, type Tier, TIERS } from './ledger.js';
import { sizeClassOf, SLOT_SIZES } from './size-classes.js';
import { Shelf } from './slab.js';
import type { Contents, Slot } from './slot.js';

/** Freed memory that the store keeps for reuse: this, or 1/32 of `--memory` if that is less. */
const MAX_SLACK_BYTES = 16 * MiB;

/**
 * Records by ID, off the JS heap: shelves hold them, and an index for each partition finds them. No single
 * index is large, so none takes long to resize. The table books what it holds, and leaves limits to its owner.
 */
export class Table {
  count = 0;
  /** Tombstones are not among these. */
  keyedCount = 0;
  tombstoneCount = 0;
  readonly counts = perTier(() => 0);
  /** By `Shelf.id`, made on first use. */
  private readonly shelfById: Shelf[] = [];
  private readonly shelves = perTier((): Shelf[] => []);
  /** By partition, made on first use. */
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
    return this.shelves[tier].reduce((sum, { count, cost }) => sum + count * cost, 0);
  }

  find(ref: Ref): Slot | undefined {
    const index = this.indexOf(ref);
    const hash = hashOf(ref);
    for (let bucket = index.first(hash); bucket >= 0; bucket = index.next(hash, bucket)) {
      const slot = this.shelfById[index.shelfAt(bucket)]!.at(index.positionAt(bucket));
      if (slot.matches(ref)) return slot;
    }
    return undefined;
  }

  shelfFor(tier: Tier, { key, value }: Pick<Contents, 'key' | 'value'>): Shelf {
    const sizeClass = sizeClassOf((key?.length ?? 0) + value.length);
    const id = 1 + sizeClass + TIERS.indexOf(tier) * SLOT_SIZES.length;
    let shelf = this.shelfById[id];
    if (!shelf) {
      shelf = this.shelfById[id] = new Shelf(id, tier, SLOT_SIZES[sizeClass]!);
      this.shelves[tier].push(shelf);
    }
    return shelf;
  }

  /** Adds a record that the table does not have. */
  insert(shelf: Shelf, contents: Contents, account: number, flags: number): Slot {
    if (shelf.slackBytes > 0) this.slackBytes -= shelf.slotBytes;
    const slot = shelf.push();
    slot.write(contents, account, flags);
    this.indexOf(contents).insert(hashOf(contents), shelf.id, slot.position);
    this.book(slot, 1);
    return slot;
  }

  /** Replaces a record with one of the same name that belongs on the same shelf. */
  overwrite(slot: Slot, contents: Contents, account: number, flags: number): void {
    this.book(slot, -1);
    slot.write(contents, account, flags);
    this.book(slot, 1);
  }

  remove(slot: Slot): void {
    const { shelf, position } = slot;
    this.book(slot, -1);
    const index = this.indexOf(slot);
    index.remove(index.locate(hashOf(slot), shelf.id, position));

    const last = shelf.at(--shelf.count);
    if (last.position !== position) {
      const indexOfLast = this.indexOf(last);
      indexOfLast.repoint(indexOfLast.locate(hashOf(last), shelf.id, last.position), position);
      slot.copyFrom(last);
    }
    this.slackBytes += shelf.slotBytes;
    if (this.slackBytes > this.maxSlackBytes) this.trim();
  }

  /** See `Buckets.scan`. */
  scan(partition: number, cursor: number, visit: (slot: Slot) => boolean): number {
    const index = this.indexes[partition];
    return index?.scan(cursor, (id, position) => visit(this.shelfById[id]!.at(position))) ?? SCAN_END;
  }

  /** A tier's record with this number, counting from 0 in no particular order. */
  recordIn(tier: Tier, number: number): Slot {
    let position = number;
    for (const shelf of this.shelves[tier]) {
      if (position < shelf.count) return shelf.at(position);
      position -= shelf.count;
    }
    throw new RangeError(`There is no ${tier} record ${number}.`);
  }

  /** Returns freed memory to the OS. */
  trim(): void {
    if (this.slackBytes === 0) return;
    for (const shelf of Object.values(this.shelves).flat()) shelf.trim();
    this.slackBytes = 0;
  }

  private indexOf(ref: Ref): Buckets {
    return (this.indexes[partitionOf(ref)] ??= new Buckets());
  }

  private book(slot: Slot, change: 1 | -1): void {
    const { tier, cost } = slot.shelf;
    this.count += change;
    this.counts[tier] += change;
    if (slot.isTombstone) this.tombstoneCount += change;
    else if (slot.hasKey) this.keyedCount += change;
    this.ledger.charge(slot.account, tier, change * cost);
  }
}
