import type { VNode } from 'preact';
import { formatSize } from '../../base/units.js';
import { formatPercent, formatRate } from '../model/format.js';
import { hitRate, type RateSample } from '../model/rates.js';
import { Chart, type ChartSpec } from './chart.js';

const MEASURES: ChartSpec[] = [
  {
    title: 'Operations',
    format: (rate) => `${formatRate(rate)}/s`,
    base: 1000,
    series: [
      { name: 'Reads', valueOf: ({ reads }) => reads },
      { name: 'Writes', valueOf: ({ writes, deletes }) => writes + deletes },
    ],
  },
  {
    title: 'Hit rate',
    format: formatPercent,
    base: 1000,
    series: [{ name: 'Reads that found a value', valueOf: hitRate }],
  },
  {
    title: 'Traffic',
    format: (rate) => `${formatSize(rate)}/s`,
    base: 1024,
    series: [
      { name: 'Read', valueOf: ({ bytesOut }) => bytesOut },
      { name: 'Written', valueOf: ({ bytesIn }) => bytesIn },
    ],
  },
];

export function Activity({ samples, now }: { samples: readonly RateSample[]; now: number }): VNode {
  return (
    <div class="charts">
      {MEASURES.map((measure) => (
        <Chart key={measure.title} measure={measure} samples={samples} now={now} />
      ))}
    </div>
  );
}
