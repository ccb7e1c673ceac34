/** The times that an English question names, in UTC. */
import { casual, type ParsedResult } from 'chrono-node/en';
import { HOUR } from '../../../base/units.js';

/** From its first millisecond up to, and not including, `toMs`. */
export interface TimeRange {
  readonly fromMs: number;
  readonly toMs: number;
}

export const DAY_MS = 24 * HOUR;
/** How many characters of a question are parsed, and how many years are searched for a date that names no year. */
const MOST = { length: 1000, years: 10 };

/** "Friday" may be any Friday, "now" and "for three years" name no date, and "march" is most often a verb. */
function isDate({ text, start }: ParsedResult): boolean {
  return (
    (start.isCertain('month') || /^(last|this|next) year$/i.test(text)) &&
    !/^(now$|march$|may$|for )/.test(text)
  );
}

function periodOf(date: ParsedResult['start'], text: string, year: number): TimeRange {
  const [month, day] = [(date.get('month') ?? 1) - 1, date.get('day') ?? 1];
  if (!date.isCertain('month')) return { fromMs: Date.UTC(year, 0), toMs: Date.UTC(year + 1, 0) };
  if (!date.isCertain('day')) return { fromMs: Date.UTC(year, month), toMs: Date.UTC(year, month + 1) };
  const [before, after] = /week/i.test(text) ? [3, 7] : [0, 1];
  return { fromMs: Date.UTC(year, month, day - before), toMs: Date.UTC(year, month, day + after) };
}

/** @param known The time range that the stored items cover. */
export function periodsIn(question: string, nowMs: number, known: TimeRange): TimeRange[] {
  const text = question.slice(0, MOST.length);
  const named = Array.from(text.matchAll(/\b(?:19|20)\d\d\b/g), ([year]) => Number(year));
  const dates = casual.parse(text, { instant: new Date(nowMs), timezone: 0 }).filter(isDate);
  if (dates.length === 0)
    return named.map((year) => ({ fromMs: Date.UTC(year, 0), toMs: Date.UTC(year + 1, 0) }));

  const lastYear = new Date(known.toMs).getUTCFullYear();
  const count = Math.min(lastYear - new Date(known.fromMs).getUTCFullYear() + 1, MOST.years);
  const likely = named.length > 0 ? named : Array.from({ length: count }, (_, back) => lastYear - back);
  const periods = dates.flatMap(({ start, end, text }) => {
    const [first, last] = [start.get('year') ?? 0, (end ?? start).get('year') ?? 0];
    return (start.isCertain('year') ? [first] : likely).map((year) => ({
      fromMs: periodOf(start, text, year).fromMs,
      toMs: periodOf(end ?? start, text, year + last - first).toMs,
    }));
  });
  const [one, other] = periods;
  const isRange = one && other && periods.length === 2 && dates.length === 2 && /\bbetween\b/i.test(text);
  return isRange ? [{ fromMs: one.fromMs, toMs: other.toMs }] : periods;
}
