import { MINUTE, SECOND } from '../../../base/units.js';
import type { FailureStreak } from '../model/report.js';

const FIRST_BACKOFF_MS = 250;
export const MAX_BACKOFF_MS = 30 * SECOND;
/** A streak of failures ends when a worker stays ready for this long. */
export const STEADY_AFTER_MS = 10 * SECOND;
/** A streak is forgotten this long after its backoff has ended. */
const STREAK_TTL_MS = 5 * MINUTE;

interface Streak extends Omit<FailureStreak, 'isBackingOff'> {
  readonly retryAt: number;
}

/** Tracks each deployment's worker failures on this node, and delays the next start with exponential backoff. */
export class CrashBackoff {
  private readonly streaks = new Map<string, Streak>();

  /**
   * Records a failure and returns the delay. The first failure has none, and from the second on the delay doubles.
   *
   * @param readyForMs How long the worker was ready, or undefined if it never was.
   */
  note(deploymentId: string, error: string, readyForMs: number | undefined, now: number): number {
    const before = (readyForMs ?? 0) >= STEADY_AFTER_MS ? 0 : (this.streaks.get(deploymentId)?.count ?? 0);
    const waitMs = before === 0 ? 0 : Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (before - 1));
    const atStart = readyForMs === undefined;
    const streak = { deploymentId, error, atStart, count: before + 1, retryAt: now + waitMs };
    this.streaks.set(deploymentId, streak);
    return waitMs;
  }

  /** Clears a streak of failures to start, because a worker has now started. */
  started(deploymentId: string): void {
    if (this.streaks.get(deploymentId)?.atStart) this.streaks.delete(deploymentId);
  }

  /** Forgets old failures, and those of deployments that nobody is trying to run. */
  keepOnly(wanted: ReadonlySet<string | undefined>, now: number): void {
    for (const [id, { retryAt }] of this.streaks)
      if (!wanted.has(id) || now > retryAt + STREAK_TTL_MS) this.streaks.delete(id);
  }

  all(now: number): FailureStreak[] {
    return [...this.streaks.values()].map(({ retryAt, ...streak }) => ({
      ...streak,
      isBackingOff: now < retryAt,
    }));
  }
}
