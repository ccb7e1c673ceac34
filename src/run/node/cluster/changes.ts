import { deferred } from '../../../base/async.js';

/**
 * Signals that a service's record or a member's workers may have changed, or only that time has passed. The signal
 * carries no data: listeners read the current state, so none depends on seeing every step.
 */
export class Changes {
  /** Increases synchronously with each change, so that a cache of derived state can tell that it is stale. */
  count = 0;
  private readonly listeners: (() => void)[] = [];
  private upcoming = deferred();
  private isDue = false;

  /** The listener runs in a microtask, once for all the changes that were noted before it. */
  listen(listener: () => void): void {
    this.listeners.push(listener);
  }

  note(): void {
    this.count++;
    if (this.isDue) return;
    this.isDue = true;
    void Promise.resolve().then(() => {
      this.isDue = false;
      this.upcoming.resolve();
      this.upcoming = deferred();
      for (const listener of this.listeners) listener();
    });
  }

  next(): Promise<void> {
    return this.upcoming.promise;
  }

  /** Resolves with true once the condition holds, or false after the timeout. Both are checked only on a change. */
  async until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    while (!holds()) {
      if (performance.now() >= deadline) return false;
      await this.next();
    }
    return true;
  }
}
