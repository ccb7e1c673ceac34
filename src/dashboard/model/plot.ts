/** A chart's geometry, in a box of 100 by 100 whose right edge is now. */
import { CHART_SPAN_MS } from './rates.js';

/** The line is broken at a longer gap between samples, such as the time for which the tab was hidden. */
const MAX_GAP_MS = 5000;

export interface Point<Value = number | null> {
  time: number;
  value: Value;
}

/** Returns the top of an axis: the smallest round number that is at least `peak` and at least 1. */
export function ceiling(peak: number, base: 1000 | 1024): number {
  let unit = 1;
  while (peak > 500 * unit) unit *= base;
  return unit * ([1, 2, 5, 10, 20, 50, 100, 200].find((step) => step * unit >= peak) ?? 500);
}

export function xOf(time: number, now: number): number {
  return round(100 - ((now - time) / CHART_SPAN_MS) * 100);
}

/** SVG paths for a series' line and for the area under it. */
export function trace(points: readonly Point[], now: number, top: number): { line: string; area: string } {
  let [line, area] = ['', ''];
  for (const run of unbrokenRuns(points)) {
    const xs = run.map(({ time }) => xOf(time, now));
    const corners = run
      .map(({ value }, at) => `${xs[at] ?? 0} ${round(100 - (value / top) * 100)}`)
      .join('L');
    line += `M${corners}h0`; // The zero-length segment draws a lone point as a dot.
    area += `M${corners}V100H${xs[0] ?? 0}Z`;
  }
  return { line, area };
}

function unbrokenRuns(points: readonly Point[]): Point<number>[][] {
  const runs: Point<number>[][] = [];
  let lastTime = -Infinity;
  for (const { time, value } of points) {
    if (value !== null && time - lastTime > MAX_GAP_MS) runs.push([]);
    if (value !== null) runs.at(-1)?.push({ time, value });
    lastTime = value === null ? -Infinity : time;
  }
  return runs;
}

function round(coordinate: number): number {
  return Number(coordinate.toFixed(2));
}
