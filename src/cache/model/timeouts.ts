import { setMaxListeners } from 'node:events';
import { MemCloudError } from '../../base/errors.js';
import { formatDuration, HOUR } from '../../base/units.js';

/** How long one cache miss, with all its waits and retries, or one upload may take. */
export const TRANSFER_TIMEOUT_MS = 6 * HOUR;

/**
 * Runs `work` with a signal that aborts when any of `signals` does or after `timeoutMs`, and then rejects with the
 * abort's reason. It avoids `AbortSignal.any`, which leaks memory on a long-lived signal.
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

/** Returns a controller whose signal can have many listeners without Node warning of a leak. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
