import { isDeepStrictEqual } from 'node:util';
import { TocLevel } from '../api/messages.js';
import type { EventLog } from '../storage/event-log.js';
import { extractPeriod } from '../summaries/extract-period.js';
import { extractSegment } from '../summaries/extract-segment.js';
import { isBlank, type Material, type Outline } from '../summaries/outline.js';
import type { Calendar } from './calendar.js';
import type { Grips } from './grips.js';
import type { Node, Nodes, NodeState } from './nodes.js';

type Bare = Pick<Node, 'level' | 'startMs' | 'endMs' | 'span'>;

/** Writes the nodes' outlines, and keeps the periods above a change in step with it. Each method needs a transaction. */
export class Outliner {
  constructor(
    private readonly events: EventLog,
    private readonly nodes: Nodes,
    private readonly grips: Grips,
    private readonly calendar: Calendar,
  ) {}

  materialOf(node: Bare): Material {
    if (node.span)
      return { kind: 'segment', events: [...this.events.within(node.span)], cite: this.grips.cite };
    const title =
      this.calendar.periodsAt(node.startMs).find(({ level }) => level === node.level)?.title ?? '';
    return { kind: 'period', title, parts: this.nodes.sources(node) };
  }

  /** Creates a node together with its outline, so that no reader sees a node without one. */
  create(node: Bare & Pick<Node, 'id' | 'version'>): void {
    this.nodes.put({ ...node, ...this.extract(node), state: 'extracted' });
  }

  refresh(node: Node): void {
    const { events, outline } = this.extract(node);
    this.save({ ...node, events }, outline, 'extracted');
  }

  /** Stores an outline. Only if it has changed does the version rise and the periods above become stale. */
  save(node: Node, outline: Outline, state: NodeState): void {
    const isChanged = !isDeepStrictEqual(outline, node.outline);
    this.nodes.put({ ...node, outline, state, version: node.version + Number(isChanged) });
    if (!isChanged || node.level === TocLevel.Week) return; // Nothing is summarized from weeks.
    for (const { id, level } of this.calendar.periodsAt(node.startMs))
      if (level < node.level) this.nodes.markStale(id, 0);
  }

  remove(node: Node): void {
    this.nodes.remove(node.id);
    this.touchPeriodsAt(node.startMs);
  }

  /** Creates, marks stale or removes the periods above a changed day. A blank period is rewritten at once. */
  touchPeriodsAt(timestampMs: number): void {
    for (const period of this.calendar.periodsAt(timestampMs)) {
      const node = this.nodes.get(period.id);
      if (!this.nodes.hasSources(period)) this.nodes.remove(period.id);
      else if (node && !isBlank(node.outline)) this.nodes.markStale(period.id, 1);
      else this.create({ ...period, span: undefined, version: (node?.version ?? 0) + 1 });
    }
  }

  private extract(node: Bare): Pick<Node, 'events' | 'outline'> {
    const material = this.materialOf(node);
    if (material.kind === 'segment')
      return { events: material.events.length, outline: extractSegment(material) };
    const events = material.parts.reduce((sum, part) => sum + part.events, 0);
    return { events, outline: extractPeriod(material) };
  }
}
