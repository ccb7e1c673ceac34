import { derivedId } from '../api/events.js';
import type { Grip } from '../api/messages.js';
import type { EventLog, StoredEvent } from '../storage/event-log.js';
import type { Statements } from '../storage/statements.js';
import { EXCERPT_LENGTH } from '../summaries/outline.js';
import { clip } from '../text/clip.js';

const PREFIX = 'grip:';

/** The grip on a whole event. Every event has one, which is derived from its ID and is not stored. */
export function gripOn(eventId: string): string {
  return PREFIX + eventId;
}

/** Pointers from summaries to the words behind them. A grip lasts as long as its event, whatever becomes of the summary. */
export class Grips {
  constructor(
    private readonly sql: Statements,
    private readonly events: EventLog,
  ) {}

  /** The same words of the same event always get the same grip. */
  readonly cite = (event: StoredEvent, excerpt: string): string => {
    const id = PREFIX + derivedId(event.timestampMs, event.eventId, excerpt);
    this.sql('INSERT OR IGNORE INTO grips VALUES (?, ?, ?)').run(id, event.seq, excerpt);
    return id;
  };

  resolve(gripId: string): { grip: Grip; event: StoredEvent } | undefined {
    if (!gripId.startsWith(PREFIX)) return undefined;
    const cited = this.sql<{ seq: number; excerpt: string }>(
      'SELECT event_seq AS seq, excerpt FROM grips WHERE id = ?',
    ).get(gripId);
    const event = cited ? this.events.bySeq(cited.seq) : this.events.byId(gripId.slice(PREFIX.length));
    if (!event) return undefined;
    const { eventId, timestampMs, text } = event;
    const excerpt = cited?.excerpt ?? clip(text, EXCERPT_LENGTH);
    const source = cited ? 'segment_summarizer' : 'event';
    const grip = { gripId, excerpt, eventIdStart: eventId, eventIdEnd: eventId, timestampMs, source };
    return { grip, event };
  }
}
