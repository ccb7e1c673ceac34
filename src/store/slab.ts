import { KiB, MiB } from '../base/units.js';
import type { Tier } from './ledger.js';
import { INDEX_BYTES } from './size-classes.js';
import { Slot } from './slot.js';

const SEGMENT_BYTES = 16 * MiB;
const GROWTH_BYTES = 64 * KiB;

/** Address space that takes RAM as it grows, and that returns it to the OS the moment it shrinks. */
export class Segment {
  readonly memory = new ArrayBuffer(0, { maxByteLength: SEGMENT_BYTES });
  readonly u8 = new Uint8Array(this.memory);
  readonly u32 = new Uint32Array(this.memory);
  readonly f64 = new Float64Array(this.memory);
}

/**
 * The records of one size class and one tier, in an array with no holes: the table fills the place of a
 * removed record with the last one. So nothing fragments, and any position is a fair sample.
 */
export class Shelf {
  count = 0;
  /** What one record counts for against `--memory`. */
  readonly cost: number;
  private readonly slotsPerSegment: number;
  private readonly segments: Segment[] = [];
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
    const { memory } = (this.segments[Math.floor(this.touched / this.slotsPerSegment)] ??= new Segment());
    const end = ((this.touched % this.slotsPerSegment) + 1) * this.slotBytes;
    if (end > memory.byteLength) memory.resize(Math.ceil(end / GROWTH_BYTES) * GROWTH_BYTES);
    this.touched++;
  }
}
