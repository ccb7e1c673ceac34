/** What this node's own clients have done since it started. */
import { performance } from 'node:perf_hooks';
import type { Eventually } from '../../base/async.js';
import { decades, Histogram } from './histogram.js';
import { RecentLatencies } from './recent-latencies.js';

const OPERATION_BOUNDS_MS = decades(-2, 4);
const REQUEST_BOUNDS_MS = decades(0, 6);

/**
 * Counts one kind of operation, and times it if asked to. It is on the path of every get and set, so for an
 * operation that ends at once it allocates nothing:
 *
 *     meter.start();
 *     return meter.stop(pool.get(ref));
 */
class Meter {
  count = 0;
  /** Off until the HTTP API can expose the durations, because reading the clock costs more than all the counting. */
  isTimed = false;
  readonly durations = new Histogram(OPERATION_BOUNDS_MS);
  private startedAt = 0;

  start(): void {
    this.count++;
    if (this.isTimed) this.startedAt = performance.now();
  }

  /** Call it in the same tick as `start`. An asynchronous operation is timed until its promise settles. */
  stop<T>(outcome: Eventually<T>): Eventually<T> {
    if (!this.isTimed) return outcome;
    if (outcome instanceof Promise) this.stopAfter(outcome);
    else this.durations.add(performance.now() - this.startedAt);
    return outcome;
  }

  private stopAfter(outcome: Promise<unknown>): void {
    const { startedAt } = this;
    const settled = (): void => this.durations.add(performance.now() - startedAt);
    outcome.then(settled, settled);
  }
}

export class ServiceMeter {
  requests = 0;
  failures = 0;
  readonly durations = new Histogram(REQUEST_BOUNDS_MS);
  readonly recent = new RecentLatencies();

  add(ms: number, hasFailed: boolean): void {
    this.requests++;
    if (hasFailed) this.failures++;
    this.durations.add(ms);
    this.recent.add(ms, performance.now());
  }
}

export class Activity {
  readonly operations = { read: new Meter(), write: new Meter(), delete: new Meter() };
  hits = 0;
  misses = 0;
  bytesIn = 0;
  bytesOut = 0;
  private readonly byService = new Map<string, ServiceMeter>();

  /** @param exists Whether a service is still deployed. The meters of other services are dropped. */
  constructor(private readonly exists: (service: string) => boolean) {}

  startTiming(): void {
    for (const meter of Object.values(this.operations)) meter.isTimed = true;
  }

  meterOf(service: string): ServiceMeter {
    let meter = this.byService.get(service);
    if (!meter) this.services().set(service, (meter = new ServiceMeter()));
    return meter;
  }

  services(): Map<string, ServiceMeter> {
    for (const service of this.byService.keys()) if (!this.exists(service)) this.byService.delete(service);
    return this.byService;
  }
}
