// One table of speed and memory, with every yardstick measured in the same run.
import { median, printTable, verdict } from '../report.js';
import { churn, zipf } from './cache.js';
import { redisBenchmark, sdk } from './calls.js';
import { growth, perKey } from './keys.js';
import { remoteGet, remoteStream } from './members.js';
import { nearCache } from './near-cache.js';
import { replicated } from './replicated.js';
import { shaped } from './shaped.js';

/**
 * Each part yields rows of `{ work, unit, ours, yardstick: [name, samples], memcached, target }`. Figures are lists
 * of samples. A target is `atLeast` or `atMost` times the yardstick, or `limit`, in the row's own unit.
 */
export const PARTS = {
  replicated,
  'near-cache': nearCache,
  sdk,
  'redis-benchmark': redisBenchmark,
  'per-key': perKey,
  growth,
  churn,
  zipf,
  'remote-get': remoteGet,
  'remote-stream': remoteStream,
  shaped,
};

const figure = (number) => (number >= 1000 ? number.toFixed(0) : number.toPrecision(3));

function describe(samples) {
  if (!samples) return '';
  const range = `${figure(Math.min(...samples))}–${figure(Math.max(...samples))}`;
  return figure(median(samples)) + (samples.length > 1 ? ` (${range})` : '');
}

function judge({ atLeast, atMost, limit }, ours, ratio) {
  if (atLeast) return [`≥ ${atLeast}×`, verdict(ratio >= atLeast)];
  if (atMost) return [`≤ ${atMost}×`, verdict(ratio <= atMost)];
  return limit ? [`≤ ${limit}`, verdict(ours <= limit)] : [];
}

function cellsOf({ work, unit, ours, yardstick: [name, theirs], memcached, target = {} }) {
  const ratio = median(ours) / median(theirs);
  const figures = [describe(ours), `${name} ${describe(theirs)}`, describe(memcached)];
  return [work, unit, ...figures, `${ratio.toFixed(2)}×`, ...judge(target, median(ours), ratio)];
}

/** @param newLab Closes the last part's lab, and makes another. */
export async function speed(newLab, names) {
  if (process.platform !== 'linux') throw new Error('This benchmark reads /proc, so it needs Linux.');
  const rows = [['Work', 'Unit', 'MemCloud', 'Yardstick', 'memcached', 'Ratio', 'Target', '']];
  try {
    for (const name of names) {
      console.error(`${name}…`);
      for await (const row of PARTS[name](await newLab())) {
        rows.push(cellsOf(row));
        console.error(`  ${rows.at(-1).join('  ')}`);
      }
    }
  } finally {
    printTable('Speed and memory: medians, and their ranges', rows);
  }
}
