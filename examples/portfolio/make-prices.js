// Writes ten years of made-up daily prices for three portfolios into a folder, the same on every run.
import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The largest move of one day. */
const SWINGS = { bonds: 0.004, balanced: 0.01, growth: 0.025 };
const DAILY_DRIFT = 0.0003;

/** From -1 to 1. */
const noise = (seed) => createHash('sha256').update(seed).digest().readInt32BE() / 2 ** 31;

const [folder] = process.argv.slice(2);
if (!folder) {
  console.error('Usage: node make-prices.js FOLDER');
  process.exit(2);
}
mkdirSync(folder, { recursive: true });

for (const [name, swing] of Object.entries(SWINGS)) {
  const lines = ['date,close'];
  let close = 100;
  for (
    const day = new Date('2015-01-01');
    day.getUTCFullYear() < 2025;
    day.setUTCDate(day.getUTCDate() + 1)
  ) {
    if ([0, 6].includes(day.getUTCDay())) continue;
    const date = day.toISOString().slice(0, 10);
    close *= 1 + DAILY_DRIFT + swing * noise(name + date);
    lines.push(`${date},${close.toFixed(2)}`);
  }
  const path = join(folder, `${name}.csv`);
  writeFileSync(path, `${lines.join('\n')}\n`);
  console.log(path);
}
