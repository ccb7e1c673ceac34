/** Turns the members' running counters into the pool's rates over the last minute. */
import { MINUTE } from '../../base/units.js';
import type { Counters, MemberFigures, Overview } from '../../protocol/overview.js';
import { sum } from './format.js';

export const CHART_SPAN_MS = 1 * MINUTE;

/** Each counter's growth per second. */
export type Rates = Counters;

export interface RateSample extends Rates {
  time: number;
}

interface CounterReading {
  figures: MemberFigures;
  /** Null until a member has been read twice. */
  rates: Rates | null;
}

export interface History {
  /** The samples within the chart's time span, oldest first. */
  samples: readonly RateSample[];
  readings: ReadonlyMap<string, CounterReading>;
}

export const NO_HISTORY: History = { samples: [], readings: new Map() };

export function record(history: History, { time, members }: Pick<Overview, 'time' | 'members'>): History {
  const readings = new Map<string, CounterReading>();
  const known: Rates[] = [];
  for (const { id, figures } of members) {
    const before = history.readings.get(id);
    // A member that reports no metrics keeps its last reading, so that its activity meanwhile is counted later.
    const reading = figures ? read(figures, before) : before;
    if (reading) readings.set(id, reading);
    if (figures && reading?.rates) known.push(reading.rates);
  }
  const kept = history.samples.filter((sample) => sample.time >= time - CHART_SPAN_MS && sample.time < time);
  const total = forEachCounter((name) => sum(known, (rates) => rates[name]));
  return { readings, samples: known.length > 0 ? [...kept, { time, ...total }] : kept };
}

/** Returns null if there were no reads, which differs from a hit rate of 0. */
export function hitRate({ hits, misses }: Rates): number | null {
  return hits + misses > 0 ? hits / (hits + misses) : null;
}

function read(figures: MemberFigures, before: CounterReading | undefined): CounterReading {
  if (!before) return { figures, rates: null };
  const base = before.figures.boot === figures.boot ? before.figures : undefined;
  const seconds = (figures.uptimeMs - (base?.uptimeMs ?? 0)) / 1000;
  if (seconds <= 0) return before;
  const rates = forEachCounter((name) => (figures.counters[name] - (base?.counters[name] ?? 0)) / seconds);
  return { figures, rates };
}

function forEachCounter(rate: (name: keyof Counters) => number): Rates {
  return {
    reads: rate('reads'),
    hits: rate('hits'),
    misses: rate('misses'),
    writes: rate('writes'),
    deletes: rate('deletes'),
    bytesIn: rate('bytesIn'),
    bytesOut: rate('bytesOut'),
    evictions: rate('evictions'),
  };
}
