import { DateTime, type DateTimeUnit } from 'luxon';
import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';

const DAYS_AGO: Record<string, number> = { today: 0, yesterday: 1 };
/** By the number of digits in a date. */
const UNITS: Record<number, DateTimeUnit> = { 6: 'month', 8: 'day' };

/** A year, 20260130 and seconds since 1970 all look like this, and would be read as milliseconds. */
export const AMBIGUOUS_DIGITS = /^\s*[1-9]\d{3,9}\s*$/;

/** @param edge Which end of a day or a month is meant. */
export function parseTime(typed: string, zone: string, edge: 'start' | 'end' = 'start'): number {
  const text = typed.trim().toLowerCase();
  if (/^\d{1,16}$/.test(text)) return Number(text);
  if (text === 'now') return Date.now();
  const [, date = '', time] = /^(\d{4}(?:[-/.]\d{1,2}){1,2})(?:[t\s]+(.+))?$/.exec(text) ?? [];
  const iso = date.replace(/\D(\d+)/g, (_, part: string) => `-${part.padStart(2, '0')}`);
  const clock = time
    ?.replace(/^\d:/, '0$&')
    .replace(/\s/g, '')
    .replace(/utc$|z$/, 'Z');
  const moment = Object.hasOwn(DAYS_AGO, text)
    ? DateTime.now().setZone(zone).minus({ days: DAYS_AGO[text] })
    : DateTime.fromISO(clock ? `${iso}T${clock}` : iso, { zone });
  if (!moment.isValid)
    throw badRequest(
      `${quote(typed)} is not a time. Write it like 2026-01-30, "2026-01-30 14:00", today, or milliseconds since 1970.`,
    );
  if (time) return moment.toMillis();
  const unit = UNITS[iso.replaceAll('-', '').length] ?? 'day';
  return (edge === 'start' ? moment.startOf(unit) : moment.endOf(unit)).toMillis();
}
