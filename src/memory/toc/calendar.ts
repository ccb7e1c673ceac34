import { DateTime, type DateTimeUnit } from 'luxon';
import { TocLevel } from '../api/messages.js';

export interface Period {
  readonly id: string;
  readonly level: TocLevel;
  readonly title: string;
  readonly startMs: number;
  /** Its last millisecond. */
  readonly endMs: number;
}

const UNITS: readonly { unit: DateTimeUnit; level: TocLevel; id: string; title: string }[] = [
  { unit: 'day', level: TocLevel.Day, id: 'yyyy-MM-dd', title: 'MMMM d, yyyy' },
  { unit: 'week', level: TocLevel.Week, id: "kkkk-'W'WW", title: "'Week' W, kkkk" },
  { unit: 'month', level: TocLevel.Month, id: 'yyyy-MM', title: 'MMMM yyyy' },
  { unit: 'year', level: TocLevel.Year, id: 'yyyy', title: 'yyyy' },
];

type Periods = readonly [day: Period, week: Period, month: Period, year: Period];

/** Days, ISO weeks, months and years in one time zone. */
export class Calendar {
  private latest: Periods | undefined;

  constructor(readonly timezone: string) {}

  /** The periods that hold a moment, the shortest first. The week may reach beyond the month, and the year. */
  periodsAt(timestampMs: number): Periods {
    const [day] = this.latest ?? [];
    if (this.latest && day && day.startMs <= timestampMs && timestampMs <= day.endMs) return this.latest;
    const moment = DateTime.fromMillis(timestampMs, { zone: this.timezone, locale: 'en-US' });
    const periods = UNITS.map(({ unit, level, id, title }) => ({
      id: `toc:${unit}:${moment.toFormat(id)}`,
      level,
      title: moment.toFormat(title),
      startMs: firstMsOf(moment, unit),
      endMs: firstMsOf(moment.startOf(unit).plus({ [unit]: 1, hours: 12 }), unit) - 1,
    }));
    return (this.latest = periods as unknown as Periods);
  }
}

/**
 * A period's first millisecond. When clocks go back to midnight it occurs twice, and Luxon gives the one on the same
 * side of the change as `moment`.
 */
function firstMsOf(moment: DateTime, unit: DateTimeUnit): number {
  const starts = moment.startOf(unit).getPossibleOffsets();
  return Math.min(...starts.map((start) => start.toMillis()));
}
