import { readFileSync } from 'node:fs';

export function median(samples) {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1];
}

/** The median of each measure. They take turns, so that a slow spell hits all alike. The first round warms up. */
export async function medians(rounds, measures) {
  const samples = measures.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, measure] of measures.entries()) samples[index].push(await measure());
  }
  return samples.map((times) => median(times.slice(1)));
}

/** A target that is missed fails the run. */
export function verdict(isMet) {
  if (!isMet) process.exitCode = 1;
  return isMet ? 'met' : 'MISSED';
}

export function printTable(title, rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  console.log(`\n${title}`);
  for (const row of rows)
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    );
}

/** A process's resident memory and its peak so far, in bytes. Linux only. */
export function rssOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'latin1');
  const field = (name) => 1024 * Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1]);
  return { now: field('VmRSS'), peak: field('VmHWM') };
}

export const mib = (bytes) => `${(bytes / 2 ** 20).toFixed(0)} MiB`;
