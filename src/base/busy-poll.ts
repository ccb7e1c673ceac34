import { availableParallelism } from 'node:os';

/** How long the event loop keeps polling after a request: about two round trips of a local client. */
const BUSY_POLL_MS = 0.1;

const hasSpareCore = availableParallelism() > 1;
let lastRequestAt = -Infinity;
let isPolling = false;

/**
 * Keeps the event loop from sleeping while requests follow each other closely. Waking a process takes longer
 * than answering a request, so a client that makes one call at a time would spend most of it waiting for that.
 * A request that comes alone costs no polling.
 */
export function busyPoll(): void {
  const now = performance.now();
  if (hasSpareCore && !isPolling && now - lastRequestAt < BUSY_POLL_MS) {
    isPolling = true;
    setImmediate(poll);
  }
  lastRequestAt = now;
}

/** While an immediate is pending, the loop looks for I/O without blocking. */
function poll(): void {
  isPolling = performance.now() - lastRequestAt < BUSY_POLL_MS;
  if (isPolling) setImmediate(poll);
}
