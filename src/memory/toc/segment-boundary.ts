/** Where a segment ends. This is all that decides the shape of the tree below its days. */
import { MINUTE } from '../../base/units.js';
import { EventType } from '../api/messages.js';
import type { EventHeader } from '../storage/event-log.js';
import { BYTES_PER_TOKEN, SEGMENT_TOKENS, TOOL_RESULT_TOKENS } from '../summaries/token-limits.js';
import type { Calendar } from './calendar.js';

export const SEGMENT_IDLE_MS = 30 * MINUTE;

/** The overhead of an event, which stands for its speaker. It also bounds the number of empty events in a segment. */
const TOKENS_PER_EVENT = 4;

function tokensOf({ bytes, eventType }: EventHeader): number {
  const most = eventType === EventType.ToolResult ? TOOL_RESULT_TOKENS : Infinity;
  return TOKENS_PER_EVENT + Math.min(Math.ceil(bytes / BYTES_PER_TOKEN), most);
}

export interface SegmentExtent {
  readonly members: EventHeader[];
  /** The session's first event after them. */
  readonly next: EventHeader | undefined;
}

/** The segment that begins with the first of a session's events. It ends at a pause, when it is full, or at midnight. */
export function firstSegment(events: Iterable<EventHeader>, calendar: Calendar): SegmentExtent {
  const members: EventHeader[] = [];
  let [tokens, dayEndMs] = [0, 0];
  for (const event of events) {
    const previous = members.at(-1);
    tokens += tokensOf(event);
    if (!previous) dayEndMs = calendar.periodsAt(event.timestampMs)[0].endMs;
    else if (
      event.timestampMs - previous.timestampMs >= SEGMENT_IDLE_MS ||
      tokens > SEGMENT_TOKENS ||
      event.timestampMs > dayEndMs
    )
      return { members, next: event };
    members.push(event);
  }
  return { members, next: undefined };
}
