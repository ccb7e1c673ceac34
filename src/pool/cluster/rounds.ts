import type { Context } from './context.js';

/** Returns a function that starts `round` in the background or, if one is under way, once more after it. */
export function rounds(context: Context, what: string, round: () => Promise<void>): () => void {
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
