/** The failures after which an operation is tried again. */
import { SECOND } from '../../base/units.js';
import { LinkLost } from '../../p2p/rpc/network.js';

/** How long an operation is retried after its first failure. Calls and waits for a term can add to it. */
export const REROUTE_TIMEOUT_MS = 15 * SECOND;

/** The view changed during an operation, or a member was not in the state that the operation expected. */
export class RetryableError extends Error {}

/** The view changed during a write that some member may already have stored. */
export class InterruptedError extends RetryableError {}

/** The write changed nothing, and will fit once spare copies may be evicted again. */
export class BusyError extends RetryableError {}

export function isRetryable(error: unknown): boolean {
  return error instanceof RetryableError || error instanceof LinkLost;
}

/**
 * A retryable failure as it crosses a link. `MOVED` means that the callee disagrees with the caller about the
 * partition's primary or its contents. `INTERRUPTED` means the same, but the write had begun and may have been stored.
 */
export type Moved = 'MOVED' | 'INTERRUPTED';

export function movedOf(error: unknown): Moved {
  return error instanceof InterruptedError ? 'INTERRUPTED' : 'MOVED';
}

export function unlessMoved<T>(result: T): Exclude<T, Moved> {
  if (result === 'MOVED') throw new RetryableError();
  if (result === 'INTERRUPTED') throw new InterruptedError();
  return result as Exclude<T, Moved>;
}
