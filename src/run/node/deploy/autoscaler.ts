import type { ServiceSpec } from '../../../protocol/services.js';

/** How long demand must exceed the workers' capacity before more workers are started. */
export const SCALE_UP_AFTER_MS = 500;

export interface Demand {
  readonly depth: number;
  readonly inFlight: number;
  /** The highest number of running and queued requests since the last tick. */
  readonly peakLoad: number;
  /** Whether a worker is starting. A queue that builds up meanwhile does not show that more are needed. */
  readonly isStarting: boolean;
}

type Bounds = Pick<ServiceSpec, 'minWorkers' | 'maxWorkers' | 'concurrency' | 'idleMs'>;

/** Decides how many workers a service needs. It scales up soon after a queue forms, and down only after `idleMs`. */
export class Autoscaler {
  private shortSince: number | undefined;
  private calm: { since: number; mostNeeded: number } | undefined;

  constructor(private wanted: number) {}

  update(demand: Demand, { minWorkers, maxWorkers, concurrency, idleMs }: Bounds, now: number): number {
    const needed = Math.ceil((demand.depth + demand.inFlight) / concurrency);
    const neededAtPeak = Math.ceil(demand.peakLoad / concurrency);
    if (this.wanted === 0 && needed > 0) this.wanted = 1;

    this.shortSince = needed > this.wanted && !demand.isStarting ? (this.shortSince ?? now) : undefined;
    if (now - (this.shortSince ?? now) >= SCALE_UP_AFTER_MS) this.wanted = needed;

    if (neededAtPeak >= this.wanted || demand.isStarting) {
      this.calm = undefined;
    } else {
      const { since = now, mostNeeded = 0 } = this.calm ?? {};
      this.calm = { since, mostNeeded: Math.max(mostNeeded, neededAtPeak) };
      if (now - since >= idleMs) [this.wanted, this.calm] = [this.calm.mostNeeded, undefined];
    }
    return (this.wanted = Math.max(minWorkers, Math.min(maxWorkers, this.wanted)));
  }
}
