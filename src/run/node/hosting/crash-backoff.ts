import { MINUTE, SECOND } from '../../../base/units.js';
import type { FailureStreak } from '../model/report.js';

const FIRST_BACKOFF_MS = 250;
export const MAX_BACKOFF_MS = 30 * SECOND;
/** A worker that was ready for this long ends a streak of failures, and so does this long without a failure. */
export const STEADY_AFTER_MS = 10 * SECOND;
const STREAK_TTL_MS = 5 * MINUTE;

interface Streak extends Omit<FailureStreak, 'isBackingOff'> {
  readonly retryAt: number;
}

/** How each deployment's workers have been failing on this node, and so how long it waits before the next. */
export class CrashBackoff {
  private readonly streaks = new Map<string, Streak>();

  /**
   * Returns the wait. The first failure has none, and each in a row doubles it.
   *
   * @param readyForMs Undefined if the worker never was ready.
   */
  note(deploymentId: string, error: string, readyForMs: number | undefined, now: number): number {
    const before = (readyForMs ?? 0) >= STEADY_AFTER_MS ? 0 : (this.streaks.get(deploymentId)?.count ?? 0);
    const waitMs = before === 0 ? 0 : Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (before - 1));
    const atStart = readyForMs === undefined;
    this.streaks.set(deploymentId, {
      deploymentId,
      error,
      atStart,
      count: before + 1,
      retryAt: now + waitMs,
    });
    return waitMs;
  }

  /** A worker has started, so whatever stood in the way of that has gone. */
  started(deploymentId: string): void {
    if (this.streaks.get(deploymentId)?.atStart) this.streaks.delete(deploymentId);
  }

  /** Forgets old failures, and those of deployments that nobody is trying to run. */
  keepOnly(wanted: ReadonlySet<string>, now: number): void {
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
