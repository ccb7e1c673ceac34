import { formatDuration, formatSize } from '../../base/units.js';

const BAR_COLUMNS = 24;

export interface ProgressBar {
  update: (bytes: number) => void;
  stop(): void;
}

/** A bar with the rate, on a terminal only. It goes when the transfer ends. */
export async function startProgress(totalBytes: () => number | undefined): Promise<ProgressBar | undefined> {
  if (!process.stderr.isTTY) return undefined;
  const { SingleBar } = (await import('cli-progress')).default;
  const startedAt = performance.now();
  const bar = new SingleBar({
    stream: process.stderr,
    clearOnComplete: true,
    linewrap: true, // Otherwise it turns wrapping off, and Ctrl-C leaves the terminal that way.
    format: (_, { value }) => {
      const total = totalBytes();
      const perSecond = value / Math.max(0.001, (performance.now() - startedAt) / 1000);
      const rate = `${formatSize(perSecond)}/s`;
      if (!total || value > total) return `${formatSize(value)}  ${rate}`;
      const filled = Math.round((BAR_COLUMNS * value) / total);
      const left =
        value === 0 ? '' : `  ${formatDuration(Math.ceil((total - value) / perSecond) * 1000)} left`;
      return `${'█'.repeat(filled).padEnd(BAR_COLUMNS, '░')} ${formatSize(value)} of ${formatSize(total)}  ${rate}${left}`;
    },
  });
  bar.start(Number.MAX_SAFE_INTEGER, 0);
  return { update: (bytes) => bar.update(bytes), stop: () => bar.stop() };
}
