/** The calls that only read. */
import { badRequest, notFound, tooLarge } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { sizeOf } from '../api/events.js';
import {
  MAX_CONTEXT_EVENTS,
  MAX_EVENT_BYTES,
  MAX_NODES_PER_PAGE,
  MAX_QUERY_LENGTH,
  MAX_SEARCH_HITS,
} from '../api/limits.js';
import type { Event, EventPage, Expansion, RpcRequest, SearchHit, TocPage } from '../api/messages.js';
import type { ConversationStore } from '../core/conversation-store.js';
import {
  after,
  before,
  BEGINNING,
  END,
  endOf,
  type EventRange,
  type SortOrder,
  type Position,
  startOf,
} from '../storage/event-log.js';
import { SEARCHED_METADATA } from '../storage/search-index.js';
import { passageOf } from '../text/passage.js';
import { searchTerms } from '../text/search-terms.js';
import { gripOn } from '../toc/grips.js';

const MAX_EVENTS_PER_PAGE = 10_000;
const MAX_HIT_LENGTH = 8000;

const DEFAULTS = { nodes: 20, events: 50, context: 3, hits: 10 };
/** Short enough that a full page of hits stays within the 4 MiB that a gRPC client takes. */
const HIT_METADATA_LENGTH = 1000;

/** A field that was left out reads as 0. */
const limitOf = (asked: number, usual: number, most: number): number =>
  asked > 0 ? Math.min(asked, most) : usual;

export function required(field: string, value: string): string {
  if (value === '') throw badRequest(`${field} is empty.`);
  return value;
}

function parseToken(token: string, form: RegExp): number[] {
  const [, ...numbers] = form.exec(token.trim()) ?? [];
  if (numbers.length > 0) return numbers.map(Number);
  throw badRequest(`${quote(token)} is not a continuation token. Pass on the last reply's, unchanged.`);
}

export function browse({ toc }: ConversationStore, request: RpcRequest<'BrowseToc'>): TocPage {
  const parent = toc.find(required('parent_id', request.parentId));
  const [offset = 0] = parseToken(request.continuationToken || '0', /^(\d{1,9})$/);
  const limit = limitOf(request.limit, DEFAULTS.nodes, MAX_NODES_PER_PAGE);
  const nodes = parent ? toc.nodes.children(parent, offset, limit + 1) : [];
  const hasMore = nodes.length > limit;
  const continuationToken = hasMore ? String(offset + limit) : undefined;
  return { children: nodes.slice(0, limit).map(toc.describe), hasMore, continuationToken };
}

/** Takes events until there are enough, or the reply is full. */
class ReplyBudget {
  private bytes = 0;

  take<T extends Event>(events: Iterable<T>, limit: number): { taken: T[]; next: T | undefined } {
    const taken: T[] = [];
    for (const event of events) {
      const bytes = this.bytes + sizeOf(event);
      if (taken.length >= limit || (this.bytes > 0 && bytes > MAX_EVENT_BYTES)) return { taken, next: event };
      taken.push(event);
      this.bytes = bytes;
    }
    return { taken, next: undefined };
  }
}

function spanOf({ toc }: ConversationStore, request: RpcRequest<'GetEvents'>): EventRange {
  const { segmentId, sessionId, fromTimestampMs, toTimestampMs } = request;
  if (!segmentId)
    return { first: startOf(fromTimestampMs), last: endOf(toTimestampMs), sessionId: sessionId || undefined };
  const span = toc.find(segmentId)?.span;
  if (!span) throw notFound(`There is no segment ${quote(segmentId)}.`);
  return span;
}

export function eventPage(memory: ConversationStore, request: RpcRequest<'GetEvents'>): EventPage {
  const span = spanOf(memory, request);
  const token = request.continuationToken || '0.0';
  const [timestampMs = 0, seq = 0] = parseToken(token, /^(\d{1,15})\.(\d{1,15})$/);
  const isFurther =
    timestampMs > span.first.timestampMs || (timestampMs === span.first.timestampMs && seq > span.first.seq);
  const events = memory.events.within(isFurther ? { ...span, first: { timestampMs, seq } } : span);
  const limit = limitOf(request.limit, DEFAULTS.events, MAX_EVENTS_PER_PAGE);
  const { taken, next } = new ReplyBudget().take(events, limit);
  const continuationToken = next && `${next.timestampMs}.${next.seq}`;
  return { events: taken, hasMore: next !== undefined, continuationToken };
}

/** A grip's event and its context. The context has only events of the same session. */
export function expand({ toc, events }: ConversationStore, request: RpcRequest<'ExpandGrip'>): Expansion {
  const found = toc.grips.resolve(required('grip_id', request.gripId));
  if (!found) return { eventsBefore: [], excerptEvents: [], eventsAfter: [] };
  const { grip, event } = found;
  const reply = new ReplyBudget();
  const beside = (first: Position, last: Position, order: SortOrder, count = DEFAULTS.context): Event[] => {
    const candidates = events.within({ sessionId: event.sessionId, first, last }, order);
    return reply.take(candidates, Math.min(count, MAX_CONTEXT_EVENTS)).taken;
  };
  return {
    grip,
    excerptEvents: reply.take([event], 1).taken,
    eventsBefore: beside(BEGINNING, before(event), 'DESC', request.eventsBefore).reverse(),
    eventsAfter: beside(after(event), END, 'ASC', request.eventsAfter),
  };
}

/** The tool call to show with a hit, since the hit may have matched only there. */
function callOf({ metadata }: Event, terms: readonly string[]): Event['metadata'] {
  const entries = Object.entries(metadata).filter(([key]) => SEARCHED_METADATA.includes(key));
  return Object.fromEntries(
    entries.map(([key, value]) => [key, passageOf(value, terms, HIT_METADATA_LENGTH)]),
  );
}

export function search(
  { index, events }: ConversationStore,
  { query, limit }: RpcRequest<'SearchEvents'>,
): SearchHit[] {
  if (query.length > MAX_QUERY_LENGTH)
    throw tooLarge(`A query has up to ${MAX_QUERY_LENGTH} characters. Search for a few words of it.`);
  const terms = searchTerms(query);
  return index.find(terms, limitOf(limit, DEFAULTS.hits, MAX_SEARCH_HITS)).flatMap(({ seq, score }) => {
    const event = events.bySeq(seq);
    if (!event) return [];
    const text = passageOf(event.text, terms, MAX_HIT_LENGTH);
    return { ...event, text, metadata: callOf(event, terms), score, gripId: gripOn(event.eventId) };
  });
}
