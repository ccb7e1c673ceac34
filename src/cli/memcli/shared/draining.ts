import { formatSize } from '../../../base/units.js';
import { EXIT } from '../../../platform/processes.js';
import type { DepartureOptions, DrainState } from '../../../sdk/index.js';
import type { Arguments } from '../../kit/command.js';
import { startProgress } from '../../kit/progress.js';
import { note } from '../../kit/terminal.js';

/** How often a long drain reports its progress when there is no terminal. */
const NOTE_EVERY_MS = 2000;

export interface DrainResult {
  /** Whether there was another member to hand the data off to. */
  readonly drained: boolean;
  readonly leftBytes: number;
}

/** Runs a member's departure, and shows the progress of its drain. */
export async function withDrain(
  args: Arguments,
  depart: (options: DepartureOptions) => Promise<void>,
): Promise<DrainResult> {
  let last: DrainState | undefined;
  let totalBytes = 0;
  let notedAt = performance.now();
  const drain = !args.isOn('no-drain');
  const progress = drain ? await startProgress(() => totalBytes) : undefined;
  const onInterrupt = (): void => {
    progress?.stop();
    note('The hand-over is called off. The member stays in the pool, and nothing is lost.');
    process.exit(EXIT.interrupted);
  };
  if (drain) process.once('SIGINT', onInterrupt);
  const onProgress = (state: DrainState): void => {
    last = state;
    if (state.isDone) process.off('SIGINT', onInterrupt); // From here on, the departure may go through.
    totalBytes = Math.max(totalBytes, state.movingBytes);
    progress?.update(totalBytes - state.movingBytes);
    if (progress || args.isOn('json') || performance.now() - notedAt < NOTE_EVERY_MS) return;
    notedAt = performance.now();
    note(`Handing over: ${formatSize(state.movingBytes)} to go.`);
  };
  try {
    await depart({ drain, onProgress });
  } finally {
    process.off('SIGINT', onInterrupt);
    progress?.stop();
  }
  return { drained: (last?.heirs ?? 0) > 0, leftBytes: last?.leftBytes ?? 0 };
}
