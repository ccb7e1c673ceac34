import { deferred } from '../../../base/async.js';

/**
 * Says that something has happened: to a service's record, to a member's workers, or just that time has passed.
 * Whoever listens looks at how things stand, so nothing depends on having seen each step.
 */
export class Changes {
  /** Rises at once, for what is worked out from the state and kept. */
  count = 0;
  private readonly listeners: (() => void)[] = [];
  private upcoming = deferred();
  private isDue = false;

  /** The listener runs after the code that made the change, once for all that came together. */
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

  /** Resolves with whether the condition came to hold in time. */
  async until(holds: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    while (!holds()) {
      if (performance.now() >= deadline) return false;
      await this.next();
    }
    return true;
  }
}
