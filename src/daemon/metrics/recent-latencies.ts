import { MINUTE } from '../../base/units.js';

/** The length of a window. A service's recent latency covers the current window and the previous one. */
export const LATENCY_WINDOW_MS = 1 * MINUTE;

/** How many durations fell on each step of a logarithmic scale. Two samples merge by being joined. */
export type LatencySample = [step: number, count: number][];

/** At this resolution, rounding a duration to a step changes it by 2.2% at most. */
const STEPS_PER_DOUBLING = 16;
const SHORTEST_MS = 0.001;

/** Records the durations of the current and the previous window. Windows rotate on use, so it needs no timer. */
export class RecentLatencies {
  private window = 0;
  private current = new Map<number, number>();
  private previous = new Map<number, number>();

  add(ms: number, nowMs: number): void {
    this.advance(nowMs);
    const step = Math.round(Math.log2(Math.max(ms, SHORTEST_MS)) * STEPS_PER_DOUBLING);
    this.current.set(step, (this.current.get(step) ?? 0) + 1);
  }

  sample(nowMs: number): LatencySample {
    this.advance(nowMs);
    return [...this.previous, ...this.current];
  }

  private advance(nowMs: number): void {
    const window = Math.floor(nowMs / LATENCY_WINDOW_MS);
    if (window === this.window) return;
    this.previous = window === this.window + 1 ? this.current : new Map<number, number>();
    this.current = new Map();
    this.window = window;
  }
}

/** Returns a quantile of the sample, such as the median for a `share` of 0.5, or null if the sample is empty. */
export function quantileMs(sample: LatencySample, share: number): number | null {
  let left = share * sample.reduce((sum, [, count]) => sum + count, 0);
  const found = sample.toSorted(([a], [b]) => a - b).find(([, count]) => (left -= count) <= 0);
  return found ? Number((2 ** (found[0] / STEPS_PER_DOUBLING)).toPrecision(3)) : null;
}
