import { derivedId } from '../api/events.js';
import { TocLevel } from '../api/messages.js';
import {
  after,
  BEGINNING,
  END,
  type EventHeader,
  type EventLog,
  type Position,
} from '../storage/event-log.js';
import { isBlank } from '../summaries/outline.js';
import type { Calendar } from './calendar.js';
import type { Nodes, SegmentNode } from './nodes.js';
import type { Outliner } from './outliner.js';
import { firstSegment, type SegmentExtent } from './segment-boundary.js';

export const SEGMENT_PREFIX = 'toc:segment:';

/** Uses the first event's ID, or a hash if that is awkward to type. Only the hashed form contains a dot. */
function segmentId({ eventId, timestampMs }: EventHeader): string {
  return SEGMENT_PREFIX + (/^[\w-]{1,64}$/.test(eventId) ? eventId : `${derivedId(timestampMs, eventId)}.h`);
}

export function holds({ span: { last } }: SegmentNode, { timestampMs, seq }: Position): boolean {
  return timestampMs < last.timestampMs || (timestampMs === last.timestampMs && seq <= last.seq);
}

/**
 * Keeps each session's segments the same as if `firstSegment` had split its events from the start, in whatever order
 * they arrive.
 *
 * A late event can move every later boundary of its day. Boundaries are moved one segment at a time: when a segment
 * ends at a new place, the event after it goes into the outbox. The work can therefore be time-sliced, and survives a
 * crash, with no state of its own. Each method needs a transaction.
 */
export class Segmenter {
  constructor(
    private readonly events: EventLog,
    private readonly nodes: Nodes,
    private readonly outliner: Outliner,
    private readonly calendar: Calendar,
  ) {}

  /** Recomputes one or two segments towards a queued event, which leaves the outbox once a segment holds it. */
  advance(event: EventHeader): void {
    const { sessionId } = event;
    const segmentFrom = (first: Position): SegmentExtent =>
      firstSegment(this.events.headersWithin({ sessionId, first, last: END }), this.calendar);
    const earlier = segmentFrom(this.nodes.segmentAt(sessionId, event)?.span.first ?? BEGINNING);
    this.store(earlier);
    if (earlier.next && !earlier.members.some(({ seq }) => seq === event.seq))
      this.store(segmentFrom(earlier.next));
  }

  /** Call it before deleting a session's first event. Its segment is removed, and what follows is split again. */
  release(event: EventHeader): void {
    const { sessionId } = event;
    const segment = this.nodes.segmentAt(sessionId, event);
    if (segment && holds(segment, event)) this.outliner.remove(segment);
    const next = this.events.firstWithin({ sessionId, first: after(event), last: END });
    if (next) this.events.enqueue(next.seq);
  }

  private store({ members, next }: SegmentExtent): void {
    const [first, last] = [members[0], members.at(-1)];
    if (!first || !last) return;
    const span = { sessionId: first.sessionId, first, last };
    const replaced = this.nodes.segmentsStartingIn(span);
    const same = replaced.find((segment) => segment.span.first.seq === first.seq);

    for (const { seq } of members) this.events.dequeue(seq);
    if (next && this.nodes.segmentAt(span.sessionId, next)?.span.first.seq !== next.seq)
      this.events.enqueue(next.seq);
    if (replaced.length === 1 && same?.span.last.seq === last.seq && same.events === members.length) return;

    for (const { id } of replaced) this.nodes.remove(id);
    const version = 1 + Math.max(0, ...replaced.map((segment) => segment.version));
    const extent = { level: TocLevel.Segment, startMs: first.timestampMs, endMs: last.timestampMs };
    const node = { id: segmentId(first), ...extent, span, version };
    if (same && !isBlank(same.outline))
      this.nodes.put({ ...node, events: members.length, outline: same.outline, state: 'stale' });
    else this.outliner.create(node);
    this.outliner.touchPeriodsAt(first.timestampMs);
  }
}
