import { systemClock, TICK_MS, untilAlignedTick } from '../base/clock.js';
import type { Store } from '../store/store.js';

const TICKS_PER_TRIM = 3;

/** Starts the store's periodic expiry sweep and memory trim, and returns the function that stops them. */
export function startMaintenance(store: Store): () => void {
  let nextSweep: NodeJS.Immediate | undefined;
  let timer: NodeJS.Timeout | undefined;
  const sweep = (): void => {
    clearImmediate(nextSweep);
    if (store.entries.sweep()) nextSweep = setImmediate(sweep);
  };
  const tick = (number: number): void => {
    sweep();
    if (number % TICKS_PER_TRIM === 0) store.trim();
    timer = setTimeout(() => tick(number + 1), untilAlignedTick(systemClock, TICK_MS));
  };
  tick(0);
  return () => {
    clearImmediate(nextSweep);
    clearTimeout(timer);
  };
}
