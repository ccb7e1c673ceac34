import { KiB } from '../base/units.js';
import type { Tier } from './ledger.js';
import { INDEX_BYTES } from './size-classes.js';
import { SEGMENT_BYTES, type SlabInfo, SlabSegment, Slot } from './slot.js';

const GROWTH_BYTES = 64 * KiB;

/**
 * An array of equal slots for the records of one size class and one tier. It has no holes, because the table moves the
 * last record into the slot of a removed one. So memory does not fragment, and a random position is a fair sample.
 */
export class Slab implements SlabInfo {
  count = 0;
  readonly cost: number;
  private readonly slotsPerSegment: number;
  private readonly segments: SlabSegment[] = [];
  /** How many slots have been written to, and so are resident. */
  private touched = 0;

  constructor(
    readonly id: number,
    readonly tier: Tier,
    readonly slotBytes: number,
  ) {
    this.cost = slotBytes + INDEX_BYTES;
    this.slotsPerSegment = Math.floor(SEGMENT_BYTES / slotBytes);
  }

  /** Resident memory past the last record. */
  get slackBytes(): number {
    return (this.touched - this.count) * this.slotBytes;
  }

  at(position: number): Slot {
    const segment = (position / this.slotsPerSegment) | 0;
    const offset = (position - segment * this.slotsPerSegment) * this.slotBytes;
    return new Slot(this, position, this.segments[segment]!, offset);
  }

  push(): Slot {
    if (this.count === this.touched) this.grow();
    return this.at(this.count++);
  }

  /** Returns the slack to the OS. */
  trim(): void {
    if (this.touched === this.count) return;
    const needed = Math.ceil(this.count / this.slotsPerSegment);
    for (const { memory } of this.segments.splice(needed)) memory.resize(0);
    this.segments.at(-1)?.memory.resize((this.count - (needed - 1) * this.slotsPerSegment) * this.slotBytes);
    this.touched = this.count;
  }

  private grow(): void {
    const { memory } = (this.segments[Math.floor(this.touched / this.slotsPerSegment)] ??= new SlabSegment());
    const end = ((this.touched % this.slotsPerSegment) + 1) * this.slotBytes;
    if (end > memory.byteLength) memory.resize(Math.ceil(end / GROWTH_BYTES) * GROWTH_BYTES);
    this.touched++;
  }
}
