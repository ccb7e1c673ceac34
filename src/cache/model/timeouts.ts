/** Ways to bound a wait, and to bound how much is done at once. */
import { setMaxListeners } from 'node:events';
import { MemCloudError } from '../../base/errors.js';
import { formatDuration, HOUR } from '../../base/units.js';

/** For one miss, with all its waits and retries, and for one upload. */
export const TRANSFER_TIMEOUT_MS = 6 * HOUR;

/**
 * Gives `work` a signal that aborts with any of `signals`, or after `timeoutMs`, and then fails with the reason.
 * (`AbortSignal.any` leaks on a signal that lives long.)
 */
export async function within<T>(
  what: string,
  timeoutMs: number,
  signals: readonly AbortSignal[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  for (const signal of signals) signal.throwIfAborted();
  const controller = sharedController();
  const follow = (): void => controller.abort(signals.find(({ aborted }) => aborted)?.reason);
  const expire = (): void =>
    controller.abort(new MemCloudError('TIMEOUT', `${what} took more than ${formatDuration(timeoutMs)}.`));
  const timer = setTimeout(expire, timeoutMs);
  for (const signal of signals) signal.addEventListener('abort', follow);
  try {
    return await work(controller.signal);
  } catch (error) {
    controller.signal.throwIfAborted();
    throw error;
  } finally {
    clearTimeout(timer);
    for (const signal of signals) signal.removeEventListener('abort', follow);
  }
}

/** One whose signal many may listen to, without Node's warning of a leak. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
