import type { Eventually } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import type { PoolContext } from '../cluster/context.js';
import { BusyError, isRetryable, REROUTE_TIMEOUT_MS } from '../cluster/retryable.js';

const RETRY_MS = 10;

/** Makes an attempt at a partition's primary, and repeats it at the current primary after each retryable failure. */
export async function route<T>(
  { background, clock, terms, view }: PoolContext,
  partition: number,
  attempt: (primary: string) => Eventually<T>,
): Promise<T> {
  for (let deadline: number | undefined; ; await clock.sleep(RETRY_MS)) {
    if (!terms.isOpen) await terms.untilOpen();
    try {
      return await attempt(view.primaryOf(partition));
    } catch (error) {
      if (!isRetryable(error)) throw error;
      if (clock.elapsed() < (deadline ??= clock.elapsed() + REROUTE_TIMEOUT_MS) && !background.isStopped)
        continue;
      throw unavailable(
        error instanceof BusyError
          ? 'The pool is nearly full, and cannot make room until it has finished its repair. See `memcli stats`, and try again.'
          : 'The members disagree about who is in the pool. Run `memcli doctor` on each to see which cannot reach which.',
      );
    }
  }
}
