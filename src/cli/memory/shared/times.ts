/** Times as people type and read them, in the zone of the table of contents. */
import { DateTime } from 'luxon';
import { MAX_TIMESTAMP_MS } from '../../../memory/api/limits.js';
import { AMBIGUOUS_DIGITS, parseTime } from '../../../memory/text/parse-time.js';
import { type Arguments, type Flags, UsageError } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';

export const RANGE_FLAGS: Flags = {
  from: { describe: 'The first time: a date, a date and time, or milliseconds since 1970' },
  to: { describe: 'The last time. A date means the end of that day' },
};

export function timeIn(args: Arguments, flag: string, zone: string, edge?: 'end'): number | undefined {
  return args.parsed(flag, (text) => {
    if (AMBIGUOUS_DIGITS.test(text))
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

export function formatTime(timestampMs: number, zone: string): string {
  return DateTime.fromMillis(timestampMs, { zone, locale: 'en-US' }).toFormat('yyyy-MM-dd HH:mm:ss');
}
