import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_EVENT_ID_BYTES } from '../api/limits.js';
import { EventRole, EventType, type Forgetting, nameIn, TocLevel } from '../api/messages.js';
import type { ConversationStore } from '../core/conversation-store.js';
import { type FactStore, sessionUrl } from '../core/fact-store.js';
import type { Message } from '../knowledge/index.js';
import { Declined, ModelFailure } from '../shared/model-client.js';
import { after, BEGINNING, END, type StoredEvent } from '../storage/event-log.js';
import { BYTES_PER_TOKEN, SEGMENT_TOKENS } from '../summaries/token-limits.js';
import { clip } from '../text/clip.js';
import { gripOn } from '../toc/grips.js';
import type { SegmentNode } from '../toc/nodes.js';
import { SEGMENT_IDLE_MS } from '../toc/segment-boundary.js';

const SPOKEN: readonly EventType[] = [
  EventType.UserMessage,
  EventType.AssistantMessage,
  EventType.AssistantStop,
];

/**
 * The `knowledge-feeder` job. It memorizes the messages of each segment that has ended, and does so again if a late
 * event joins the segment. Each message's grip serves as its ID. The `fed` table records which segments are done.
 */
export class FactExtractor {
  private currentRun = new AbortController();
  private activeDeletions = 0;

  constructor(
    private readonly memory: ConversationStore,
    private readonly facts: FactStore,
  ) {
    memory.closing.addEventListener('abort', () => this.currentRun.abort());
  }

  /** If the model fails, this resolves with a warning, and the next run goes on from there. */
  async run(): Promise<string | undefined> {
    if (this.activeDeletions > 0) return undefined;
    const { signal } = (this.currentRun = new AbortController());
    if (!this.facts.exists) this.memory.sql('DELETE FROM fed').run();
    let warning: string | undefined;
    try {
      for (const id of this.pendingSegments()) {
        this.memory.closing.throwIfAborted();
        signal.throwIfAborted();
        const segment = this.memory.toc.nodes.get(id) as SegmentNode | undefined;
        if (segment && this.hasEnded(segment)) warning = (await this.extract(segment, signal)) ?? warning;
        await nextTurn();
      }
      return warning;
    } catch (error) {
      if (signal.aborted) return warning;
      if (!(error instanceof ModelFailure)) throw error;
      return `${error.message} The next run asks again. Check [summarizer] and [knowledge] in the config file.`;
    }
  }

  /** Deletes events and their facts. It first aborts a run in progress, which would store those facts again. */
  async forget(which: Forgetting): Promise<number> {
    this.activeDeletions++;
    this.currentRun.abort();
    try {
      await this.facts.forgetEvents(which);
      return await this.memory.forget(which);
    } finally {
      this.activeDeletions--;
    }
  }

  private pendingSegments(): string[] {
    const ids = this.memory.sql<string>(
      `SELECT id FROM toc WHERE level = ${TocLevel.Segment} AND NOT EXISTS (
         SELECT 1 FROM fed WHERE (fed.first_seq, fed.last_seq, fed.events) = (toc.first_seq, toc.last_seq, toc.events))
       ORDER BY start_ms, first_seq`,
    );
    return ids.pluck().all();
  }

  private hasEnded({ span: { sessionId, last }, endMs }: SegmentNode): boolean {
    const { events, toc } = this.memory;
    if (Date.now() - endMs >= SEGMENT_IDLE_MS || events.bySeq(last.seq)?.eventType === EventType.SessionEnd)
      return true;
    const next = events.firstWithin({ sessionId, first: after(last), last: END });
    return next !== undefined && toc.nodes.segmentAt(sessionId, next)?.span.first.seq === next.seq;
  }

  private async extract({ span, events }: SegmentNode, signal: AbortSignal): Promise<string | undefined> {
    const resourceUrl = sessionUrl(span.sessionId);
    let warning: string | undefined;
    for (const [userId, messages] of this.messagesByUser(span)) {
      const request = { messages, user: this.facts.scopeOf(userId), resourceUrl, signal };
      try {
        await (await this.facts.open()).memorize(request);
      } catch (error) {
        if (!(error instanceof Declined)) throw error;
        await (await this.facts.open('with no model')).memorize(request);
        warning = `${error.message} A segment's own words stand in for its facts.`;
      }
    }
    signal.throwIfAborted();
    this.memory.sql('INSERT OR REPLACE INTO fed VALUES (?, ?, ?)').run(span.first.seq, span.last.seq, events);
    return warning;
  }

  /**
   * Groups a segment's messages by user. An event belongs to the user in the most recent `user_id` metadata, which is
   * looked for in the segment and in the session's first event.
   */
  private messagesByUser(span: SegmentNode['span']): Map<string | undefined, Message[]> {
    const userOf = (event?: StoredEvent): string | undefined =>
      event?.metadata.user_id?.trim().slice(0, MAX_EVENT_ID_BYTES) || undefined;
    const [opening] = this.memory.events.within({ ...span, first: BEGINNING });
    const events = [...this.memory.events.within(span)];
    const byUser = new Map<string | undefined, Message[]>();
    let userId = userOf(opening) ?? events.map(userOf).find(Boolean);
    for (const event of events) {
      userId = userOf(event) ?? userId;
      const text = clip(event.text.trim(), SEGMENT_TOKENS * BYTES_PER_TOKEN);
      if (!SPOKEN.includes(event.eventType) || text === '') continue;
      const speaker = nameIn(EventRole, event.role);
      const message = { id: gripOn(event.eventId), speaker, text, at: event.timestampMs };
      byUser.set(userId, [...(byUser.get(userId) ?? []), message]);
    }
    return byUser;
  }
}
