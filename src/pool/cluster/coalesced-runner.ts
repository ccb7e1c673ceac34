import type { PoolContext } from './context.js';

/** Returns a function that starts `round` in the background. If a round is already running, one more runs after it. */
export function coalescedRunner(context: PoolContext, what: string, round: () => Promise<void>): () => void {
  let running = false;
  let wanted = false;
  return () => {
    wanted = true;
    if (running) return;
    running = true;
    context.inBackground(what, async () => {
      try {
        while (wanted && !context.stopped) {
          wanted = false;
          await round();
        }
      } finally {
        running = false;
      }
    });
  };
}
