import { TocLevel } from '../api/messages.js';
import type { EventRange, Position } from '../storage/event-log.js';
import type { Statements } from '../storage/statements.js';
import type { Outline } from '../summaries/outline.js';

/** How many IDs `child_node_ids` lists. Browsing returns all children. */
const MAX_CHILD_IDS = 10_000;
/** The most nodes that a period is summarized from. If it has more, the largest are used. */
const MAX_ROLLUP_SOURCES = 100;

/**
 * `stale`: what lies below has changed since the outline was written. `extracted`: it is current, and no model has
 * been asked. `modelled`: a model wrote it. `declined`: a model gave nothing of use, or had nothing to read, so the extract stays.
 */
export type NodeState = 'stale' | 'extracted' | 'modelled' | 'declined';

export interface Extent {
  readonly level: TocLevel;
  readonly startMs: number;
  readonly endMs: number;
}

export interface Node extends Extent {
  readonly id: string;
  /** A segment's events. */
  readonly span: (EventRange & { readonly sessionId: string }) | undefined;
  readonly events: number;
  readonly version: number;
  readonly state: NodeState;
  readonly outline: Outline;
}

export type SegmentNode = Node & { readonly span: NonNullable<Node['span']> };

type NodeRow = Omit<Node, 'span' | 'outline'> & {
  session: string | null;
  firstSeq: number;
  lastSeq: number;
  outline: string;
};

const COLUMNS = `id, level, start_ms AS startMs, end_ms AS endMs, session, first_seq AS firstSeq, last_seq AS lastSeq,
                 events, version, state, outline`;
const IN_ORDER = 'ORDER BY start_ms, first_seq';

/** A child is a node of the next level that starts within its parent. A week is under each month in which it has a day. */
const CHILDREN = `level = :level + 1 AND start_ms BETWEEN :startMs AND :endMs`;
const WEEKS = `level = :level + 1 AND start_ms BETWEEN :startMs - 8 * 86400000 AND :endMs AND EXISTS (
                 SELECT 1 FROM toc AS day WHERE day.level = :level + 2
                 AND day.start_ms BETWEEN max(toc.start_ms, :startMs) AND min(toc.end_ms, :endMs))`;

const childrenOf = ({ level }: Extent): string => (level === TocLevel.Month ? WEEKS : CHILDREN);
/** A month is summarized from its days, since its weeks reach into other months. */
const asSource = ({ level, startMs, endMs }: Extent): Extent => ({
  level: level === TocLevel.Month ? TocLevel.Week : level,
  startMs,
  endMs,
});

function toNode({ session, firstSeq, lastSeq, outline, ...row }: NodeRow): Node {
  const first = { timestampMs: row.startMs, seq: firstSeq };
  const last = { timestampMs: row.endMs, seq: lastSeq };
  const span = session === null ? undefined : { sessionId: session, first, last };
  return { ...row, span, outline: JSON.parse(outline) as Outline };
}

/** The rows of the table of contents. No parent links are stored: a node's children follow from its time range. */
export class Nodes {
  constructor(private readonly sql: Statements) {}

  get(id: string): Node | undefined {
    return this.select('id = ?', id)[0];
  }

  years(): Node[] {
    return this.select(`level = ${TocLevel.Year} ORDER BY start_ms DESC`);
  }

  children({ level, startMs, endMs }: Extent, offset: number, limit: number): Node[] {
    const parent = { level, startMs, endMs };
    const where = `${childrenOf(parent)} ${IN_ORDER} LIMIT :limit OFFSET :offset`;
    return this.select(where, { ...parent, limit, offset });
  }

  childIds({ level, startMs, endMs }: Extent): string[] {
    const parent = { level, startMs, endMs };
    const query = `SELECT id FROM toc WHERE ${childrenOf(parent)} ${IN_ORDER} LIMIT ${MAX_CHILD_IDS}`;
    return this.sql<string>(query).pluck().all(parent);
  }

  /** The nodes that a period is summarized from. */
  sources(period: Extent): Node[] {
    const largest = `SELECT rowid FROM toc WHERE ${CHILDREN} ORDER BY events DESC, start_ms, first_seq LIMIT ${MAX_ROLLUP_SOURCES}`;
    return this.select(`rowid IN (${largest}) ${IN_ORDER}`, asSource(period));
  }

  hasSources(period: Extent): boolean {
    return this.sql(`SELECT 1 FROM toc WHERE ${CHILDREN}`).get(asSource(period)) !== undefined;
  }

  /** The session's last segment that starts at or before a position. */
  segmentAt(sessionId: string, { timestampMs, seq }: Position): SegmentNode | undefined {
    const where = `session = ? AND (start_ms, first_seq) <= (?, ?) ORDER BY start_ms DESC, first_seq DESC LIMIT 1`;
    return this.select(where, sessionId, timestampMs, seq)[0] as SegmentNode | undefined;
  }

  segmentsStartingIn({ sessionId, first, last }: SegmentNode['span']): SegmentNode[] {
    const where = 'session = ? AND (start_ms, first_seq) BETWEEN (?, ?) AND (?, ?)';
    const bounds = [first.timestampMs, first.seq, last.timestampMs, last.seq];
    return this.select(where, sessionId, ...bounds) as SegmentNode[];
  }

  countSegmentsFrom(startMs: number): number {
    const query = `SELECT count(*) FROM toc WHERE level = ${TocLevel.Segment} AND start_ms >= ?`;
    return this.sql<number>(query).pluck().get(startMs) ?? 0;
  }

  /** The IDs of a level's nodes in a state, the latest first. */
  idsIn(state: NodeState, level: TocLevel): string[] {
    const ids = this.sql<string>('SELECT id FROM toc WHERE state = ? AND level = ? ORDER BY start_ms DESC');
    return ids.pluck().all(state, level);
  }

  idsEndingFrom(endMs: number): string[] {
    return this.sql<string>('SELECT id FROM toc WHERE end_ms >= ?').pluck().all(endMs);
  }

  put({ id, level, startMs, endMs, span, events, version, state, outline }: Node): void {
    const segment = [span?.sessionId, span?.first.seq, span?.last.seq].map((value) => value ?? null);
    const put = this.sql('INSERT OR REPLACE INTO toc VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)');
    put.run(id, level, startMs, endMs, ...segment, events, version, state, JSON.stringify(outline));
  }

  markStale(id: string, versions: 0 | 1): void {
    this.sql(`UPDATE toc SET state = 'stale', version = version + ? WHERE id = ?`).run(versions, id);
  }

  remove(id: string): void {
    this.sql('DELETE FROM toc WHERE id = ?').run(id);
  }

  clear(): void {
    this.sql('DELETE FROM toc').run();
  }

  private select(where: string, ...values: unknown[]): Node[] {
    const rows = this.sql<NodeRow>(`SELECT ${COLUMNS} FROM toc WHERE ${where}`).all(...values);
    return rows.map(toNode);
  }
}
