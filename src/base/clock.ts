import { SECOND } from './units.js';

/** How long background work may keep the event loop at a stretch. */
export const SLICE_MS = 5;
/** Node runs a timer that is any longer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
/** How often an idle node wakes. A link whose silence is about to run out is looked at sooner. */
export const TICK_MS = 1 * SECOND;
/** Time, handed in so that a test can run the store and the pool on a clock of its own. */
export interface Clock {
  /** Milliseconds since 1970. It may jump, and it counts the time that the machine slept. */
  now(): number;
  /** Milliseconds that never go back, for time budgets and deadlines. */
  elapsed(): number;
  /** With 0, resolves once waiting I/O has had its turn. */
  sleep(ms: number): Promise<void>;
}

export const systemClock: Clock = {
  now: Date.now,
  elapsed: () => performance.now(),
  sleep: (ms) => new Promise((resolve) => (ms === 0 ? setImmediate(resolve) : setTimeout(resolve, ms))),
};

/** A moment by both clocks. */
export interface Instant {
  readonly now: number;
  readonly elapsed: number;
}

export function instant(clock: Clock): Instant {
  return { now: clock.now(), elapsed: clock.elapsed() };
}

/** It takes both clocks to say so: one stands still while the machine sleeps, and the other can be set back. */
export function isWithin(clock: Clock, since: Instant, ms: number): boolean {
  return clock.now() - since.now < ms && clock.elapsed() - since.elapsed < ms;
}

/**
 * The time until just after the next multiple of `periodMs` on the wall clock. Waking up costs an idle node more
 * than its work does, so all of its timers keep to this beat, and so do members whose clocks agree.
 */
export function untilAlignedTick(clock: Clock, periodMs: number): number {
  return periodMs - (clock.now() % periodMs) + 1;
}
