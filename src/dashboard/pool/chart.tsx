import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatSpan, NONE } from '../model/format.js';
import { ceiling, trace, xOf } from '../model/plot.js';
import { CHART_SPAN_MS, type RateSample } from '../model/rates.js';
import { Fact } from '../parts/fact.js';

export interface ChartSpec {
  title: string;
  format: (value: number) => string;
  /** The ratio between successive units. */
  base: 1000 | 1024;
  series: { name: string; valueOf: (sample: RateSample) => number | null }[];
}

interface ChartProps {
  measure: ChartSpec;
  samples: readonly RateSample[];
  now: number;
}

/** A time-series chart. Its numbers are those of the latest sample, or of the sample under the pointer. */
export function Chart({ measure: { title, format, base, series }, samples, now }: ChartProps): VNode {
  const [pointerX, setPointerX] = useState<number>();
  const pointed = pointerX === undefined ? undefined : samples.find(({ time }) => xOf(time, now) >= pointerX);
  const shown = pointed ?? samples.at(-1);
  const peak = Math.max(0, ...series.flatMap(({ valueOf }) => samples.map((sample) => valueOf(sample) ?? 0)));
  const top = ceiling(peak, base);

  return (
    <section class="card chart" aria-label={title}>
      <div class="heading">
        <h2 class="label">{title}</h2>
        <span class="faint">
          {pointed ? `${formatSpan(now - pointed.time)} ago` : `last ${formatSpan(CHART_SPAN_MS)}`}
        </span>
      </div>
      <dl class="facts">
        {series.map(({ name, valueOf }, at) => {
          const value = shown ? valueOf(shown) : null;
          return (
            <Fact key={name} name={name} swatch={`series-${at}`}>
              {value === null ? NONE : format(value)}
            </Fact>
          );
        })}
      </dl>
      <span class="axis" aria-hidden="true">
        {format(top)}
      </span>
      <svg
        viewBox="0 0 100 100"
        preserveAspectRatio="none"
        role="img"
        aria-label={`The peak was ${format(peak)}.`}
        onPointerMove={({ clientX, currentTarget }) => {
          const { left, width } = currentTarget.getBoundingClientRect();
          setPointerX(((clientX - left) / width) * 100);
        }}
        onPointerLeave={() => setPointerX(undefined)}
      >
        <path class="grid" d="M0 0H100M0 50H100M0 100H100" />
        {series.map(({ name, valueOf }, at) => {
          const points = samples.map((sample) => ({ time: sample.time, value: valueOf(sample) }));
          const { line, area } = trace(points, now, top);
          return (
            <g key={name} class={`series-${at}`}>
              <path class="area" d={area} />
              <path class="line" d={line} />
            </g>
          );
        })}
        {pointed && <path class="cursor" d={`M${xOf(pointed.time, now)} 0V100`} />}
      </svg>
    </section>
  );
}
