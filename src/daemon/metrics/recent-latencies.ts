import { MINUTE } from '../../base/units.js';

/** A service's recent latency is that of this window and the one before. */
export const LATENCY_WINDOW_MS = 1 * MINUTE;

/** How many durations fell on each step of a logarithmic scale. Two samples merge by being joined. */
export type LatencySample = [step: number, count: number][];

/** A duration is within 2.2% of its step. */
const STEPS_PER_DOUBLING = 16;
const SHORTEST_MS = 0.001;

/** The durations of this window of time and the one before. It has no timer: a window ends when it is next used. */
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

/** The duration that this share of a sample does not exceed. Null for an empty one. */
export function quantileMs(sample: LatencySample, share: number): number | null {
  let left = share * sample.reduce((sum, [, count]) => sum + count, 0);
  const found = sample.toSorted(([a], [b]) => a - b).find(([, count]) => (left -= count) <= 0);
  return found ? Number((2 ** (found[0] / STEPS_PER_DOUBLING)).toPrecision(3)) : null;
}
