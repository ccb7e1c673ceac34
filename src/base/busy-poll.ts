import { availableParallelism } from 'node:os';

const hasSpareCore = availableParallelism() > 1;
let lastCalledAt = -Infinity;
let pollsUntil = 0;
let isPolling = false;

/**
 * Keeps the event loop from sleeping for `pollMs`, if the last call was less than `gapMs` ago. Waking a process takes
 * longer than answering a request, so a client that makes one call at a time would spend most of it waiting for that.
 * A request that comes alone costs no polling.
 */
export function busyPoll(pollMs: number, gapMs: number): void {
  const now = performance.now();
  const isBusy = now - lastCalledAt < gapMs;
  lastCalledAt = now;
  if (!hasSpareCore || !isBusy) return;
  pollsUntil = now + pollMs;
  if (!isPolling) setImmediate(poll);
  isPolling = true;
}

/** While an immediate is pending, the loop looks for I/O without blocking. */
function poll(): void {
  isPolling = performance.now() < pollsUntil;
  if (isPolling) setImmediate(poll);
}
