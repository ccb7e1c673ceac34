import { type Clock, SLICE_MS } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { isRetryable } from './retryable.js';

/** Runs the work that no caller waits for, until the pool stops. */
export class Background {
  private hasStopped = false;
  private sliceStart = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get isStopped(): boolean {
    return this.hasStopped;
  }

  stop(): void {
    this.hasStopped = true;
  }

  /** Starts work after the current call has returned. A retryable failure is left for the next term to redo. */
  run(what: string, work: () => Promise<unknown>): void {
    Promise.resolve()
      .then(work)
      .catch((error: unknown) => {
        if (!this.hasStopped && !isRetryable(error)) this.log.warn(`Could not ${what}: ${messageOf(error)}`);
      });
  }

  /** Returns a function that starts `round`. If a round is already running, one more runs after it. */
  coalesced(what: string, round: () => Promise<void>): () => void {
    let running = false;
    let wanted = false;
    return () => {
      wanted = true;
      if (running) return;
      running = true;
      this.run(what, async () => {
        try {
          while (wanted && !this.hasStopped) {
            wanted = false;
            await round();
          }
        } finally {
          running = false;
        }
      });
    };
  }

  /** Yields to the event loop if background work has been running for a time slice. */
  async yieldIfDue(): Promise<void> {
    if (this.clock.elapsed() - this.sliceStart < SLICE_MS) return;
    await this.clock.sleep(0);
    this.sliceStart = this.clock.elapsed();
  }
}
