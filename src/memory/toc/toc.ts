import type { Database } from '../../platform/database.js';
import { TocLevel, type TocNode } from '../api/messages.js';
import { after, END, type EventLog, type Position, startOf } from '../storage/event-log.js';
import { statementsOf } from '../storage/statements.js';
import type { RunTimeSliced } from '../storage/time-slicing.js';
import { Calendar } from './calendar.js';
import { Grips } from './grips.js';
import { type Node, Nodes } from './nodes.js';
import { Outliner } from './outliner.js';
import { holds, SEGMENT_PREFIX, Segmenter } from './segmenter.js';

/** The period levels, ordered so that each comes after the levels that it is summarized from. */
export const PERIOD_LEVELS = [TocLevel.Day, TocLevel.Week, TocLevel.Month, TocLevel.Year];
const EVENTS_PER_STEP = 256;

/** The table of contents. Its shape and its extracts follow from the events and the time zone alone. */
export class Toc {
  readonly calendar: Calendar;
  readonly nodes: Nodes;
  readonly grips: Grips;
  readonly outliner: Outliner;
  readonly segmenter: Segmenter;

  /** If the time zone has changed since the last time, the day boundaries have moved, so the tree is rebuilt. */
  constructor(
    database: Database,
    private readonly events: EventLog,
    private readonly runTimeSliced: RunTimeSliced,
    timezone: (stored: string | undefined) => string,
  ) {
    const sql = statementsOf(database);
    const stored = sql<string | null>('SELECT timezone FROM state').pluck().get() ?? undefined;
    this.calendar = new Calendar(timezone(stored));
    this.nodes = new Nodes(sql);
    this.grips = new Grips(sql, events);
    this.outliner = new Outliner(events, this.nodes, this.grips, this.calendar);
    this.segmenter = new Segmenter(events, this.nodes, this.outliner, this.calendar);
    if (this.calendar.timezone === stored) return;
    database.transaction(() => {
      this.nodes.clear();
      events.enqueueAll();
      sql('UPDATE state SET timezone = ?').run(this.calendar.timezone);
    })();
  }

  /** A late event can change a segment's ID. The old ID then finds the segment that now holds its event. */
  find(nodeId: string): Node | undefined {
    const node = this.nodes.get(nodeId);
    if (node || !nodeId.startsWith(SEGMENT_PREFIX)) return node;
    const event = this.events.byId(nodeId.slice(SEGMENT_PREFIX.length));
    const segment = event && this.nodes.segmentAt(event.sessionId, event);
    return segment && holds(segment, event) ? segment : undefined;
  }

  readonly describe = (node: Node): TocNode => {
    const { id: nodeId, level, startMs, endMs, version, span, outline } = node;
    const { title, summary, bullets, keywords } = outline;
    const childNodeIds = span ? [] : this.nodes.childIds(node);
    const contents = { title, summary, bullets, keywords, childNodeIds };
    const times = { startTimeMs: startMs, endTimeMs: endMs };
    return { nodeId, level, ...contents, ...times, version, sessionId: span?.sessionId };
  };

  /** Puts every event that has arrived by now in its segment. */
  async fileEvents(): Promise<void> {
    const target = this.events.lastSeq;
    await this.runTimeSliced(() => {
      const event = this.events.oldestQueued();
      if (!event || event.seq > target) return false;
      this.segmenter.advance(event);
      return true;
    });
  }

  async refresh(level: TocLevel): Promise<void> {
    await this.forEach(this.nodes.idsIn('stale', level), (node) => {
      if (node.state === 'stale') this.outliner.refresh(node);
    });
  }

  async update(): Promise<void> {
    await this.fileEvents();
    for (const level of [TocLevel.Segment, ...PERIOD_LEVELS]) await this.refresh(level);
  }

  /**
   * Recomputes everything from the day of `fromMs` onwards. It works in place, so the tree stays readable throughout. A
   * node that comes out the same keeps its version and its model-written outline.
   */
  async rebuild(fromMs: number, isDryRun: boolean): Promise<{ eventCount: number; segmentCount: number }> {
    const { startMs } = this.calendar.periodsAt(fromMs)[0];
    let [eventCount, first]: [number, Position] = [0, startOf(startMs)];
    await this.runTimeSliced(() => {
      const batch: Position[] = [];
      for (const event of this.events.headersWithin({ first, last: END }))
        if (batch.push(event) === EVENTS_PER_STEP) break;
      for (const event of batch) {
        if (!isDryRun) this.events.enqueue(event.seq);
        first = after(event);
      }
      eventCount += batch.length;
      return batch.length > 0;
    });
    if (!isDryRun) {
      await this.forEach(this.nodes.idsEndingFrom(startMs), (node) => this.review(node));
      await this.update();
    }
    return { eventCount, segmentCount: this.nodes.countSegmentsFrom(startMs) };
  }

  /** Removes a node that has nothing under it, restores the periods above a segment, and schedules a new extract. */
  private review(node: Node): void {
    const isEmpty = node.span ? !this.events.bySeq(node.span.first.seq) : !this.nodes.hasSources(node);
    if (isEmpty) return this.outliner.remove(node);
    if (node.span && this.calendar.periodsAt(node.startMs).some(({ id }) => !this.nodes.get(id)))
      this.outliner.touchPeriodsAt(node.startMs);
    if (node.state !== 'modelled') this.nodes.markStale(node.id, 0);
  }

  private forEach(ids: string[], visit: (node: Node) => void): Promise<void> {
    return this.runTimeSliced(() => {
      const id = ids.pop();
      const node = id === undefined ? undefined : this.nodes.get(id);
      if (node) visit(node);
      return ids.length > 0;
    });
  }
}
