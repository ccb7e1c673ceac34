/** Times as people type and read them, in the zone of the table of contents. */
import { DateTime, type DateTimeUnit } from 'luxon';
import { badRequest } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { MAX_TIMESTAMP_MS } from '../../../memory/api/limits.js';
import { type Arguments, type Flag, UsageError } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';

const DAYS_AGO: Record<string, number> = { today: 0, yesterday: 1 };
/** By the number of digits in a date. */
const UNITS: Record<number, DateTimeUnit> = { 6: 'month', 8: 'day' };

/** A year, 20260130 and seconds since 1970 all look like this. */
const TOO_FEW_DIGITS = /^\s*[1-9]\d{3,9}\s*$/;

export const RANGE_FLAGS: Record<string, Flag> = {
  from: { describe: 'The first time: a date, a date and time, or milliseconds since 1970' },
  to: { describe: 'The last time. A date means the end of that day' },
};

export function timeIn(
  args: Arguments,
  flag: string,
  zone: string,
  edge?: 'start' | 'end',
): number | undefined {
  return args.parsed(flag, (text) => {
    if (TOO_FEW_DIGITS.test(text))
      note(
        `warning: --${flag} ${text.trim()} is in 1970, since a number counts milliseconds. Write a date like 2026-01-30.`,
      );
    return parseTime(text, zone, edge);
  });
}

export function rangeIn(args: Arguments, zone: string): [from: number, to: number] {
  const [from = 0, to = MAX_TIMESTAMP_MS] = [timeIn(args, 'from', zone), timeIn(args, 'to', zone, 'end')];
  if (from > to) throw new UsageError('--from is later than --to. Swap them.');
  return [from, to];
}

/** @param edge Which end of a day or a month is meant. */
export function parseTime(typed: string, zone: string, edge: 'start' | 'end' = 'start'): number {
  const text = typed.trim().toLowerCase();
  if (/^\d{1,16}$/.test(text)) return Number(text);
  if (text === 'now') return Date.now();
  const [, date = '', time] = /^(\d{4}(?:[-/.]\d{1,2}){1,2})(?:[t\s]+(.+))?$/.exec(text) ?? [];
  const iso = date.replace(/\D(\d+)/g, (_, part: string) => `-${part.padStart(2, '0')}`);
  const moment = Object.hasOwn(DAYS_AGO, text)
    ? DateTime.now().setZone(zone).minus({ days: DAYS_AGO[text] })
    : DateTime.fromISO(
        time
          ? `${iso}T${time
              .replace(/^\d:/, '0$&')
              .replace(/\s/g, '')
              .replace(/utc$|z$/, 'Z')}`
          : iso,
        { zone },
      );
  if (!moment.isValid)
    throw badRequest(
      `${quote(typed)} is not a time. Write it like 2026-01-30, "2026-01-30 14:00", today, or milliseconds since 1970.`,
    );
  if (time) return moment.toMillis();
  const unit = UNITS[iso.replaceAll('-', '').length] ?? 'day';
  return (edge === 'start' ? moment.startOf(unit) : moment.endOf(unit)).toMillis();
}

export function formatTime(timestampMs: number, zone: string): string {
  return DateTime.fromMillis(timestampMs, { zone, locale: 'en-US' }).toFormat('yyyy-MM-dd HH:mm:ss');
}
