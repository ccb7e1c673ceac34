/** Formats numbers for quick reading: about three digits and a unit. */

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const SPANS = [
  ['d', 86_400],
  ['h', 3600],
  ['min', 60],
  ['s', 1],
] as const;

export const NONE = '–';

export function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}

export function formatRate(perSecond: number): string {
  return compact.format(perSecond < 10 ? Number(perSecond.toFixed(1)) : Math.round(perSecond));
}

/** Never rounds to 0% or 100%: those are shown only for exactly none and exactly all. */
export function formatPercent(share: number): string {
  if (share > 0 && share < 0.01) return '<1%';
  return `${share < 1 ? Math.min(99, Math.round(share * 100)) : 100}%`;
}

export function formatLatency(ms: number | null): string {
  if (ms === null) return NONE;
  if (ms >= 999.5) return `${(ms / 1000).toFixed(1)} s`;
  return `${ms.toFixed(ms < 9.95 ? 1 : 0)} ms`;
}

/** Formats a duration in its two largest units, such as `2 h 5 min`. */
export function formatSpan(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const at = SPANS.findIndex(([, size]) => seconds >= size);
  const [large, small] = [SPANS[at], SPANS[at + 1]];
  if (!large) return '0 s';
  const whole = `${Math.floor(seconds / large[1])} ${large[0]}`;
  const rest = small && Math.floor((seconds % large[1]) / small[1]);
  return rest ? `${whole} ${rest} ${small[0]}` : whole;
}

export function formatClock(time: number): string {
  return new Date(time).toLocaleTimeString('en-GB');
}

export function sum<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}
