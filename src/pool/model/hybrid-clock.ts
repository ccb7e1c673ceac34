import type { Clock } from '../../base/clock.js';

/** Stamps are whole numbers below 2^53, so a millisecond has room for this many before they run ahead. */
const STAMPS_PER_MS = 1024;
/** A smaller difference between two clocks may be the time that a message took. */
const TOLERANCE_MS = 500;

/** Where a node's idea of the pool's time comes from: its own clock, an earlier run, or members in this run. */
const [GUESSED, REMEMBERED, MEASURED] = [0, 1, 3];
/** Measured, but its clock has jumped since: because the machine slept, or because somebody set it. */
const DOUBTED = 2;

export type Reading = [poolTimeMs: number, source: number, latestStamp: number];

/** How far the pool's time was ahead of this machine's clock, kept from one run to the next. */
export interface OffsetMemory {
  load(): number | undefined;
  save(offsetMs: number): void;
}

/**
 * A hybrid logical clock that follows the pool's time: a stamp beats every stamp that this node has seen, and
 * of two that could not see each other the later wins, even if their machines' clocks are hours apart.
 *
 * A node adopts the time of the first member that it meets. It has shown its stamps to nobody yet, so they all
 * move by that difference, which is added on the wire. From then on the pool's time is that of the member that is
 * furthest ahead: a reading can only be late, so catching up with one never overshoots. A node whose
 * clock has jumped falls back in line instead, or the pool's time would run away with every such jump.
 */
export class Stamps {
  private latest = 0;
  private source: number;
  private shiftMs = 0;
  private leadMs: number;
  private savedMs: number | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly memory: OffsetMemory,
  ) {
    this.savedMs = memory.load();
    this.leadMs = this.savedMs ?? 0;
    this.source = this.savedMs === undefined ? GUESSED : REMEMBERED;
  }

  next(): number {
    return (this.latest = Math.max(this.latest + 1, (this.clock.now() + this.leadMs) * STAMPS_PER_MS));
  }

  /** `stamp`, or the next after `other` if that is later. */
  after(other: number, stamp: number): number {
    return this.observe(Math.max(stamp, other + 1));
  }

  toWire(stamp: number): number {
    return stamp + this.shiftMs * STAMPS_PER_MS;
  }

  fromWire(stamp: number): number {
    return this.observe(stamp - this.shiftMs * STAMPS_PER_MS);
  }

  read(): Reading {
    return [this.poolTimeMs, this.source, Math.max(0, this.toWire(this.latest))];
  }

  doubt(): void {
    if (this.source === MEASURED) this.source = DOUBTED;
  }

  /**
   * Takes in another member's reading.
   * @param yieldsOnTie Set on exactly one of any two nodes.
   * @param isFresh Whether the reading is known to be from after this node last woke.
   */
  meet([theirMs, theirSource, theirLatest]: Reading, yieldsOnTie: boolean, isFresh: boolean): void {
    const aheadMs = theirMs - this.poolTimeMs;
    const yields = theirSource > this.source || (theirSource === this.source && yieldsOnTie);
    const isOff = yields && Math.abs(aheadMs) > TOLERANCE_MS;
    if (this.source === DOUBTED && !isFresh) return;
    if (isOff && this.source === DOUBTED) this.leadMs += aheadMs;
    else if (isOff && this.source !== MEASURED) this.shiftMs = aheadMs;
    this.source = MEASURED;
    if (theirSource === MEASURED) {
      this.leadMs += Math.max(0, theirMs - this.poolTimeMs);
      this.fromWire(theirLatest);
    }
    const offsetMs = this.leadMs + this.shiftMs;
    if (Math.abs(offsetMs - (this.savedMs ?? Infinity)) > TOLERANCE_MS)
      this.memory.save((this.savedMs = offsetMs));
  }

  private get poolTimeMs(): number {
    return this.clock.now() + this.leadMs + this.shiftMs;
  }

  private observe(stamp: number): number {
    if (stamp > this.latest) this.latest = stamp;
    return stamp;
  }
}
