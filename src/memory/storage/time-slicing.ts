import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { SLICE_MS } from '../../base/clock.js';
import type { Database } from '../../platform/database.js';

/** Repeats a step until it returns false. Each step leaves the database whole. */
export type RunTimeSliced = (step: () => boolean) => Promise<void>;

/**
 * Long work on the one thread that also ingests. Steps share a transaction for a few milliseconds, and then waiting
 * calls have their turn. A crash or the signal loses a slice at most.
 *
 * @param isIngesting Whether events are coming in. A call takes several turns, so they then get as long as a slice.
 */
export function timeSlicer(
  database: Database,
  signal: AbortSignal,
  isIngesting: () => boolean,
): RunTimeSliced {
  const slice = database.transaction((step: () => boolean): boolean => {
    for (const deadline = performance.now() + SLICE_MS; step();)
      if (performance.now() > deadline) return true;
    return false;
  });
  return async (step) => {
    for (signal.throwIfAborted(); slice(step); signal.throwIfAborted())
      await (isIngesting() ? sleep(SLICE_MS) : nextTurn());
  };
}
