import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { SLICE_MS } from '../../base/clock.js';
import type { Database } from '../../platform/database.js';

/** Repeats a step until it returns false. Each step must leave the database consistent. */
export type RunTimeSliced = (step: () => boolean) => Promise<void>;

/**
 * Runs long work in time slices, because the same thread also ingests events. Steps share a transaction for a few
 * milliseconds, and then waiting calls run. A crash or an abort loses at most one slice.
 *
 * @param isIngesting Whether events are arriving. If so, the pause lasts as long as a slice, because a call takes
 * several turns of the event loop.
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
