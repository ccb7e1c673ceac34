import type { Instant } from '../../base/clock.js';

/** The shortest time between two requests for a lease, which matters while the node has none to give. */
const MIN_RENEWAL_INTERVAL_MS = 50;

/**
 * The time during which the node vouches for its counters. It is counted from when it was requested, so a reply that
 * was delayed cannot extend it, and by both clocks, for the reasons given at `isWithin`.
 */
export class Lease {
  private endsAt = 0;
  private endsAtElapsed = 0;
  private renewsAtElapsed = 0;

  isValid(now: number, elapsed: number): boolean {
    return now < this.endsAt && elapsed < this.endsAtElapsed;
  }

  /** A lease is renewed halfway through, so that a busy reader never finds it lapsed. */
  isDue(elapsed: number): boolean {
    return elapsed >= this.renewsAtElapsed;
  }

  /** No other renewal is due until this one is granted. */
  markRequested(): void {
    this.renewsAtElapsed = Infinity;
  }

  grant(requestedAt: Instant, ms: number): void {
    this.endsAt = requestedAt.now + ms;
    this.endsAtElapsed = requestedAt.elapsed + ms;
    this.renewsAtElapsed = requestedAt.elapsed + Math.max(ms / 2, MIN_RENEWAL_INTERVAL_MS);
  }
}
