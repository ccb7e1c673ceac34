import { abortable, deferred } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import type { ServiceSpec } from '../../protocol/services.js';

/** Lets `concurrency` requests run, and `queueLimit` more wait in the order that they came. */
export class Slots {
  private running = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly bounds: Pick<ServiceSpec, 'concurrency' | 'queueLimit'>) {}

  /** Each one that resolves is owed a `release`. Aborting gives up the place in the queue. */
  async take(signal: AbortSignal): Promise<void> {
    const { concurrency, queueLimit } = this.bounds;
    signal.throwIfAborted();
    if (this.running < concurrency) {
      this.running++;
      return;
    }
    if (this.waiting.size >= queueLimit) {
      throw new MemCloudError(
        'OVERLOADED',
        `The service is busy with ${plural(concurrency, 'request')} and has ${queueLimit} waiting. Try again later, or raise concurrency or queueLimit.`,
      );
    }
    const turn = deferred();
    this.waiting.add(turn.resolve);
    try {
      await abortable(turn.promise, signal);
    } catch (error) {
      if (!this.waiting.delete(turn.resolve)) this.release(); // Its turn came at the same moment.
      throw error;
    }
  }

  release(): void {
    const [next] = this.waiting;
    if (next) {
      this.waiting.delete(next);
      next();
    } else {
      this.running--;
    }
  }
}
