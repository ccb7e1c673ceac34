import { type Inputs, useEffect, useState } from 'preact/hooks';
import { asError, codeOf } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

export const PAGE_POLL_MS = 1 * SECOND;
/** How often in a row the page tries again by itself when it finds the node's port closed. */
const MAX_PAGE_RECONNECTS = 3;

export interface Live<T> {
  /** The latest that loaded. It stays through a failure, and after a change of inputs until the next one is in. */
  value?: T;
  error?: Error;
  /** Whether `value` is for the present inputs. */
  isCurrent: boolean;
}

interface LiveSource<T> {
  load: (signal: AbortSignal, previous: T | undefined) => Promise<T>;
  /** The pause after a load that took so long, or null to load no more. */
  pauseMs?: (tookMs: number) => number | null;
}

/** Loads again and again, one load at a time and none while the tab is hidden. New inputs start it afresh. */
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
  // The token is not offered for ever to a port that the node has left, and that anyone may take.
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
