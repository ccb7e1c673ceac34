import { asError } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

export const MAX_REDIAL_MS = 5 * SECOND;

/** The least time from the start of one attempt to a `retryNow`: when that attempt has ended, and when it has not. */
const [MIN_GAP_MS, OVERLAP_GAP_MS] = [100, 500];

/** How many doublings below its first delay the backoff starts after `hurry`. */
const HURRIED_STEPS = 3;

interface RetryState {
  /** The number of attempts since the backoff was last reset. It starts below zero after `hurry`. */
  count: number;
  latest: { readonly startedAt: number; isOver: boolean } | undefined;
  timer: NodeJS.Timeout | undefined;
  failure: Error | undefined;
}

/** Repeats an attempt for each wanted device, with exponential backoff and jitter, for as long as it is wanted. */
export class Retries {
  private readonly series = new Map<string, RetryState>();

  constructor(
    private readonly firstDelayMs: number,
    private readonly attempt: (id: string) => Promise<void>,
  ) {}

  wanted(): string[] {
    return [...this.series.keys()];
  }

  /** The error of the last attempt that ended. */
  failureOf(id: string): Error | undefined {
    return this.series.get(id)?.failure;
  }

  want(ids: readonly string[]): void {
    for (const [id, { timer }] of this.series) {
      if (ids.includes(id)) continue;
      clearTimeout(timer);
      this.series.delete(id);
    }
    for (const id of ids.filter((wanted) => !this.series.has(wanted))) {
      const series = { count: 0, latest: undefined, timer: undefined, failure: undefined };
      this.series.set(id, series);
      this.schedule(id, series, performance.now() + this.backoffMs(series));
    }
  }

  /** Resets the backoff and retries. It does not wait for an attempt that may be hanging on an outdated address. */
  retryNow(id: string): void {
    const series = this.series.get(id);
    if (!series) return;
    const { startedAt = -Infinity, isOver = true } = series.latest ?? {};
    series.count = 0;
    this.schedule(id, series, startedAt + (isOver ? MIN_GAP_MS : OVERLAP_GAP_MS));
  }

  /** Makes an attempt at once, and the next few sooner than usual. */
  hurry(id: string): void {
    const series = this.series.get(id);
    if (!series) return;
    series.count = -HURRIED_STEPS;
    this.schedule(id, series, 0);
  }

  private backoffMs({ count }: RetryState): number {
    return Math.min(MAX_REDIAL_MS, this.firstDelayMs * 2 ** count) * (0.5 + Math.random() / 2);
  }

  private schedule(id: string, series: RetryState, dueAt: number): void {
    clearTimeout(series.timer);
    series.timer = setTimeout(() => void this.run(id, series), Math.max(0, dueAt - performance.now()));
  }

  private async run(id: string, series: RetryState): Promise<void> {
    const current = (series.latest = { startedAt: performance.now(), isOver: false as boolean });
    series.count++;
    series.failure = await this.attempt(id).then(() => undefined, asError);
    current.isOver = true;
    if (this.series.get(id) === series && series.latest === current)
      this.schedule(id, series, current.startedAt + this.backoffMs(series));
  }
}
