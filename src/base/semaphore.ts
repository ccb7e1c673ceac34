import { abortable, deferred, type Eventually } from './async.js';

export interface PermitWaiter {
  /** Called once, synchronously, when the waiter gets a permit. It must then be matched by one `release`. */
  onPermit(): void;
}

/**
 * A concurrency limiter that grants permits first come, first served. `run` and `acquire` wait with a promise, and
 * `enqueue` with a callback. The queue has no bound of its own: a caller that needs one checks `waiting` first.
 */
export class Semaphore<Waiter extends PermitWaiter = PermitWaiter> {
  private readonly queue: Waiter[] = [];
  private isPaused = false;

  constructor(private permits: number) {}

  get available(): number {
    return this.permits;
  }

  /** The waiters that have no permit yet, the oldest first. */
  get waiting(): readonly Waiter[] {
    return this.queue;
  }

  /** Runs `task` while holding a permit. `signal` cancels the wait, but not a task that has started. */
  async run<T>(this: Semaphore, task: () => Eventually<T>, signal?: AbortSignal): Promise<T> {
    await this.acquire(signal);
    try {
      return await task();
    } finally {
      this.release();
    }
  }

  /** Resolves with a permit that the caller must `release`. If it rejects, the caller holds none. */
  async acquire(this: Semaphore, signal?: AbortSignal): Promise<void> {
    const granted = deferred();
    const waiter = { onPermit: granted.resolve };
    this.enqueue(waiter);
    try {
      await abortable(granted.promise, signal);
    } catch (error) {
      if (!this.cancel(waiter)) this.release(); // The permit was granted just as the signal aborted.
      throw error;
    }
  }

  enqueue(waiter: Waiter): void {
    this.queue.push(waiter);
    this.grant();
  }

  /** Removes a waiter from the queue, and returns whether it was still there. */
  cancel(waiter: Waiter): boolean {
    const at = this.queue.indexOf(waiter);
    if (at >= 0) this.queue.splice(at, 1);
    return at >= 0;
  }

  /** Empties the queue, and returns the waiters that were in it. */
  cancelAll(): Waiter[] {
    return this.queue.splice(0);
  }

  release(): void {
    this.permits++;
    this.grant();
  }

  /** Grants no permits until `resume` is called. */
  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    this.grant();
  }

  private grant(): void {
    for (let next; !this.isPaused && this.permits > 0 && (next = this.queue.shift());) {
      this.permits--;
      next.onPermit();
    }
  }
}
