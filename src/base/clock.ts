import { SECOND } from './units.js';

/** The longest that background work may block the event loop. */
export const SLICE_MS = 5;
/** The longest delay that a timer supports. Node fires a timer with a longer delay immediately. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
/** How often an idle node wakes. A link that is about to time out is checked sooner. */
export const TICK_MS = 1 * SECOND;
/** The source of time, which is injected so that tests can simulate it. */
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

/** One moment, as read from both the wall clock and the monotonic clock. */
export interface Instant {
  readonly now: number;
  readonly elapsed: number;
}

export function instant(clock: Clock): Instant {
  return { now: clock.now(), elapsed: clock.elapsed() };
}

/**
 * Whether less than `ms` has passed by both clocks. Neither is enough alone: the monotonic clock stops while the
 * machine sleeps, and the wall clock can be set back.
 */
export function isWithin(clock: Clock, since: Instant, ms: number): boolean {
  return clock.now() - since.now < ms && clock.elapsed() - since.elapsed < ms;
}

/**
 * The time until just after the next multiple of `periodMs` on the wall clock. Waking up costs an idle node more than
 * its work does, so its timers are aligned to fire together, and together with those of members whose clocks agree.
 */
export function untilAlignedTick(clock: Clock, periodMs: number): number {
  return periodMs - (clock.now() % periodMs) + 1;
}
