import type { Clock } from '../../base/clock.js';

/** Timestamps are integers below 2^53. This many fit in a millisecond before they run ahead of the clock. */
const STAMPS_PER_MS = 1024;
/** A smaller difference between two clocks may be only the network's delay. */
const TOLERANCE_MS = 500;

/** The sources of a node's pool time, from the least trusted: its own clock, a saved offset, and members. */
const [GUESSED, REMEMBERED, MEASURED] = [0, 1, 3];
/** The pool time was measured, but the machine's clock has jumped since, because it slept or was set. */
const JUMPED = 2;

/** What a heartbeat carries of its sender's clock. */
export type ClockReading = [poolTimeMs: number, source: number, latestStamp: number];

/** Keeps the offset of the pool time from this machine's clock between runs. */
export interface OffsetStore {
  load(): number | undefined;
  save(offsetMs: number): void;
}

/**
 * A hybrid logical clock, which gives writes their timestamps. A new timestamp is above all that this node has seen. At
 * one primary the write that arrives last wins, so timestamps decide only between writes that different primaries
 * accepted. The clock follows a shared pool time, so the later of those wins even if their clocks are hours apart.
 *
 * A new node adopts the time of the first member that it meets. No other member has seen its timestamps yet, so they
 * can all be shifted by the difference (`shiftMs`), which is added when they are sent. From then on the node advances
 * (`leadMs`) to any member that is ahead. A reading is always a little old, so this never overshoots. A node whose
 * clock has jumped adopts the others' time instead, or each such jump would push the pool time further ahead.
 */
export class HybridClock {
  private latest = 0;
  private source: number;
  private shiftMs = 0;
  private leadMs: number;
  private savedMs: number | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly memory: OffsetStore,
  ) {
    this.savedMs = memory.load();
    this.leadMs = this.savedMs ?? 0;
    this.source = this.savedMs === undefined ? GUESSED : REMEMBERED;
  }

  next(): number {
    return (this.latest = Math.max(this.latest + 1, (this.clock.now() + this.leadMs) * STAMPS_PER_MS));
  }

  /** Returns `stamp`, raised if necessary to be later than `other`. */
  after(other: number, stamp: number): number {
    return this.observe(Math.max(stamp, other + 1));
  }

  toWire(stamp: number): number {
    return stamp + this.shiftMs * STAMPS_PER_MS;
  }

  fromWire(stamp: number): number {
    return this.observe(stamp - this.shiftMs * STAMPS_PER_MS);
  }

  read(): ClockReading {
    return [this.poolTimeMs, this.source, Math.max(0, this.toWire(this.latest))];
  }

  noteClockJump(): void {
    if (this.source === MEASURED) this.source = JUMPED;
  }

  /**
   * Adjusts the pool time to another member's reading.
   *
   * @param yieldsOnTie Whether this node adopts the other's time if their sources are equal. Exactly one of them does.
   * @param isFresh Whether the reading is known to be from after this node last woke.
   */
  synchronize(reading: ClockReading, yieldsOnTie: boolean, isFresh: boolean): void {
    const [theirMs, theirSource, theirLatest] = reading;
    const aheadMs = theirMs - this.poolTimeMs;
    const yields = theirSource > this.source || (theirSource === this.source && yieldsOnTie);
    const isOff = yields && Math.abs(aheadMs) > TOLERANCE_MS;
    if (this.source === JUMPED && !isFresh) return;
    if (isOff && this.source === JUMPED) this.leadMs += aheadMs;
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
