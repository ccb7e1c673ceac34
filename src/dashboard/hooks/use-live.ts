import { type Inputs, useEffect, useState } from 'preact/hooks';
import { asError, codeOf } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

export const PAGE_POLL_MS = 1 * SECOND;
/** The most consecutive automatic retries when the node's port is closed. */
const MAX_PAGE_RECONNECTS = 3;

export interface Live<T> {
  /** The last value that loaded. It is kept after a failure, and after a change of inputs until the next load. */
  value?: T;
  error?: Error;
  /** Whether `value` is for the present inputs. */
  isCurrent: boolean;
}

interface LiveSource<T> {
  load: (signal: AbortSignal, previous: T | undefined) => Promise<T>;
  /** Returns the pause before the next load, given how long the last one took, or null to stop polling. */
  pauseMs?: (tookMs: number) => number | null;
}

/** Polls a source, one load at a time, and pauses while the tab is hidden. New inputs restart it. */
export function useLive<T>(source: LiveSource<T>, inputs: Inputs): Live<T> {
  const [live, setLive] = useState<Live<T>>({ isCurrent: false });
  useEffect(() => {
    const stop = new AbortController();
    const update = (change: Partial<Live<T>>): void => {
      if (!stop.signal.aborted) setLive((old) => ({ ...old, ...change }));
    };
    update({ isCurrent: false });
    void poll(source, update, stop.signal);
    return () => stop.abort();
  }, inputs);
  return live;
}

async function poll<T>(
  { load, pauseMs = () => PAGE_POLL_MS }: LiveSource<T>,
  update: (change: Partial<Live<T>>) => void,
  signal: AbortSignal,
): Promise<void> {
  let value: T | undefined;
  // Retries are limited because each sends the token, and any program may take the port of a stopped node.
  for (let misses = 0; !signal.aborted && misses <= MAX_PAGE_RECONNECTS;) {
    const startedAt = performance.now();
    try {
      value = await load(signal, value);
      misses = 0;
      update({ value, error: undefined, isCurrent: true });
    } catch (error) {
      update({ error: asError(error) });
      if (codeOf(error) === 'UNAUTHORIZED') return;
      if (codeOf(error) === 'NOT_RUNNING') misses++;
    }
    const pause = pauseMs(performance.now() - startedAt);
    if (pause === null) return;
    await new Promise((resolve) => setTimeout(resolve, pause));
    await untilVisible(signal);
  }
}

async function untilVisible(signal: AbortSignal): Promise<void> {
  if (!document.hidden) return;
  await new Promise((resolve) =>
    document.addEventListener('visibilitychange', resolve, { once: true, signal }),
  );
}
