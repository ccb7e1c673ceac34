import { MINUTE } from '../../base/units.js';
import { MAX_TIMESTAMP_MS } from '../api/limits.js';
import type { Event } from '../api/messages.js';
import { otherSource } from '../capture/sources.js';
import type { Statements } from './statements.js';

/** A message captured by both a hook and a transcript is stored once if the two times are at most this far apart. */
const SAME_MESSAGE_MS = 1 * MINUTE;

/** A place in the order of events: by time, and within a millisecond by arrival. */
export interface Position {
  readonly timestampMs: number;
  readonly seq: number;
}

export type StoredEvent = Event & Position;

/** Both ends are included. */
export interface EventRange {
  readonly first: Position;
  readonly last: Position;
  readonly sessionId?: string;
}

export type SortOrder = 'ASC' | 'DESC';

export const startOf = (timestampMs: number): Position => ({ timestampMs, seq: 0 });
export const endOf = (timestampMs: number): Position => ({ timestampMs, seq: Number.MAX_SAFE_INTEGER });
export const after = ({ timestampMs, seq }: Position): Position => ({ timestampMs, seq: seq + 1 });
export const before = ({ timestampMs, seq }: Position): Position => ({ timestampMs, seq: seq - 1 });
export const [BEGINNING, END] = [startOf(0), endOf(MAX_TIMESTAMP_MS)];

/** The fields that are needed to assign an event to a segment. They can be read without loading its text. */
export type EventHeader = Position &
  Pick<Event, 'eventId' | 'sessionId' | 'eventType'> & { readonly bytes: number };

type EventRow = Omit<StoredEvent, 'metadata'> & { metadata: string };

const HEAD = 'seq, id AS eventId, session AS sessionId, at_ms AS timestampMs, type AS eventType';
const HEADER_COLUMNS = `${HEAD}, octet_length(text) AS bytes`;
const WHOLE = `${HEAD}, role, metadata, text`;

const toEvent = (row: EventRow): StoredEvent => ({
  ...row,
  metadata: JSON.parse(row.metadata) as Event['metadata'],
});

/** The stored events, and the outbox of those not yet in the table of contents. Writes need a transaction. */
export class EventLog {
  constructor(private readonly sql: Statements) {}

  /** For each event, whether it was new. */
  append(events: readonly Event[]): boolean[] {
    const insert = this.sql(`INSERT INTO events (id, session, at_ms, type, role, metadata, text)
                             VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`);
    const created = events.map((event) => {
      if (this.hasDuplicate(event)) return false;
      const { eventId, sessionId, timestampMs, eventType, role, metadata, text } = event;
      const json = JSON.stringify(metadata);
      const row = insert.run(eventId, sessionId, timestampMs, eventType, role, json, text);
      if (row.changes > 0) this.enqueue(Number(row.lastInsertRowid));
      return row.changes > 0;
    });
    this.addToCount(created.filter(Boolean).length);
    return created;
  }

  /** Deletes an event and its grips. */
  remove(seq: number): void {
    this.addToCount(-this.sql('DELETE FROM events WHERE seq = ?').run(seq).changes);
    this.dequeue(seq);
  }

  get count(): number {
    return this.sql<number>('SELECT event_count FROM state').pluck().get() ?? 0;
  }

  get lastSeq(): number {
    return this.sql<number | null>('SELECT max(seq) FROM events').pluck().get() ?? 0;
  }

  bySeq(seq: number): StoredEvent | undefined {
    return this.find('seq = ?', seq);
  }

  byId(eventId: string): StoredEvent | undefined {
    return this.find('id = ?', eventId);
  }

  /** The first to arrive after `seq`. */
  next(seq: number): StoredEvent | undefined {
    return this.find('seq > ? ORDER BY seq LIMIT 1', seq);
  }

  /** Nothing can be written until the iteration ends. */
  *within(span: EventRange, order: SortOrder = 'ASC'): Generator<StoredEvent> {
    for (const row of this.scan<EventRow>(WHOLE, span, order)) yield toEvent(row);
  }

  headersWithin(span: EventRange): Generator<EventHeader> {
    return this.scan<EventHeader>(HEADER_COLUMNS, span, 'ASC');
  }

  firstWithin(span: EventRange): EventHeader | undefined {
    const [first] = this.headersWithin(span);
    return first;
  }

  enqueue(seq: number): void {
    this.sql('INSERT OR IGNORE INTO outbox VALUES (?)').run(seq);
  }

  enqueueAll(): void {
    this.sql('INSERT OR IGNORE INTO outbox SELECT seq FROM events').run();
  }

  dequeue(seq: number): void {
    this.sql('DELETE FROM outbox WHERE seq = ?').run(seq);
  }

  oldestQueued(): EventHeader | undefined {
    return this.sql<EventHeader>(
      `SELECT ${HEADER_COLUMNS} FROM outbox CROSS JOIN events USING (seq) ORDER BY outbox.seq LIMIT 1`,
    ).get();
  }

  /**
   * SQLite seeks on a row value such as `(at_ms, seq) >= (?, ?)` by its first column only, and would walk a crowded
   * millisecond from its start on every page. So the millisecond in which the scan begins is a query of its own.
   */
  private *scan<T>(columns: string, { first, last, sessionId }: EventRange, order: SortOrder): Generator<T> {
    const select = (where: string, ...values: number[]): IterableIterator<T> =>
      this.sql<T>(
        `SELECT ${columns} FROM events INDEXED BY events_by_${sessionId === undefined ? 'time WHERE' : 'session WHERE session = ? AND'}
         ${where} ORDER BY at_ms ${order}, seq ${order}`,
      ).iterate(...(sessionId === undefined ? values : [sessionId, ...values]));
    const during = (ms: number, from = BEGINNING, to = END): IterableIterator<T> =>
      select('at_ms = ? AND seq BETWEEN ? AND ?', ms, from.seq, to.seq);
    if (first.timestampMs > last.timestampMs) return;
    const parts =
      first.timestampMs === last.timestampMs
        ? [() => during(first.timestampMs, first, last)]
        : [
            () => during(first.timestampMs, first),
            () => select('at_ms > ? AND at_ms < ?', first.timestampMs, last.timestampMs),
            () => during(last.timestampMs, BEGINNING, last),
          ];
    for (const part of order === 'ASC' ? parts : parts.reverse()) yield* part();
  }

  private find(where: string, value: string | number): StoredEvent | undefined {
    const row = this.sql<EventRow>(`SELECT ${WHOLE} FROM events WHERE ${where}`).get(value);
    return row && toEvent(row);
  }

  private hasDuplicate({ sessionId, timestampMs, eventType, text, metadata }: Event): boolean {
    const source = otherSource(metadata.source);
    if (source === undefined) return false;
    const duplicate = this.sql(`SELECT 1 FROM events WHERE session = ? AND at_ms BETWEEN ? AND ?
                           AND type = ? AND metadata ->> 'source' = ? AND text = ?`);
    const [from, to] = [timestampMs - SAME_MESSAGE_MS, timestampMs + SAME_MESSAGE_MS];
    return duplicate.get(sessionId, from, to, eventType, source, text) !== undefined;
  }

  private addToCount(change: number): void {
    if (change !== 0) this.sql('UPDATE state SET event_count = event_count + ?').run(change);
  }
}
