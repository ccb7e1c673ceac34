import { withoutEscapes } from '../text/escapes.js';
import { asPhrase, indexable } from '../text/search-terms.js';
import type { EventLog } from './event-log.js';
import type { Statements } from './statements.js';
import type { RunTimeSliced } from './time-slicing.js';

/** The most matches that are ranked. If there are more, the newest are used. */
const MAX_RANKED_MATCHES = 10_000;

/** The metadata that is indexed, so that a search finds a tool's call as well as its output. */
export const SEARCHED_METADATA = ['tool_name', 'tool_input', 'file_path'];
/** The most events and text in one step. Steps are large, because any other write makes FTS5 flush its buffer. */
const [STEP_EVENTS, STEP_LENGTH] = [128, 32_000];
const MERGE_PAGES = 64;

export interface Match {
  readonly seq: number;
  readonly score: number;
}

/** FTS5 over the events. It holds no text of its own, and follows the log in the order of arrival. */
export class SearchIndex {
  constructor(
    private readonly sql: Statements,
    private readonly events: EventLog,
    private readonly runTimeSliced: RunTimeSliced,
  ) {}

  /** Indexes every event that has arrived by now. */
  async catchUp(): Promise<void> {
    const target = this.events.lastSeq;
    await this.runTimeSliced(() => {
      const from = this.sql<number>('SELECT indexed_seq FROM state').pluck().get() ?? 0;
      if (from >= target) return false;
      this.sql('UPDATE state SET indexed_seq = ?').run(this.addSome(from, target));
      return true;
    });
  }

  /** The event's words stay in the file until the next `merge`. */
  remove(seq: number): void {
    this.sql('DELETE FROM search WHERE rowid = ?').run(BigInt(seq));
  }

  /** Merges the index into a single segment, which drops the words of removed events. */
  async merge(): Promise<void> {
    const changes = (): number => this.sql<number>('SELECT total_changes()').pluck().get() ?? 0;
    // A negative count begins a merge of everything, and a positive one goes on with it.
    let pages = -MERGE_PAGES;
    await this.runTimeSliced(() => {
      const changesBefore = changes();
      this.sql(`INSERT INTO search (search, rank) VALUES ('merge', ?)`).run(BigInt(pages));
      pages = MERGE_PAGES;
      return changes() - changesBefore > 1;
    });
  }

  /** Events with all of the terms, and then those with some, each by BM25. */
  find(terms: readonly string[], limit: number): Match[] {
    if (terms.length === 0) return [];
    const phrases = terms.map(asPhrase);
    const best = this.ranked(phrases.join(' AND '), limit);
    const withAll = best.map(({ seq, score }) => ({ seq, score: 1 + score }));
    if (phrases.length === 1 || withAll.length === limit) return withAll;
    // Only the newest matches are ranked, so a common word's many matches could crowd out an old match of a rare word.
    const counts = phrases.map((phrase) => this.countUpToBound(phrase));
    const rare = phrases.filter((_, at) => counts[at] && counts[at] < MAX_RANKED_MATCHES);
    const withSome = this.ranked((rare.length > 0 ? rare : phrases).join(' OR '), limit + withAll.length);
    const others = withSome.filter((match) => !withAll.some(({ seq }) => seq === match.seq));
    return [...withAll, ...others].slice(0, limit);
  }

  /** Indexes a step's worth of the events after `seq`, and returns how far it has come. */
  private addSome(seq: number, target: number): number {
    for (let length = 0; length < STEP_LENGTH && seq < target;) {
      const event = this.events.next(seq);
      if (!event) return target;
      const text = [event.text, ...SEARCHED_METADATA.map((key) => event.metadata[key] ?? '')]
        .map(withoutEscapes)
        .join('\n');
      this.sql('INSERT INTO search (rowid, text) VALUES (?, ?)').run(BigInt(event.seq), indexable(text));
      length += Math.max(text.length, STEP_LENGTH / STEP_EVENTS);
      seq = event.seq;
    }
    return seq;
  }

  /** Scores are between 0 and 1. */
  private ranked(expression: string, limit: number): Match[] {
    return this.sql<Match>(
      `SELECT seq, weight / (1 + weight) AS score
       FROM (SELECT rowid AS seq, -bm25(search) AS weight FROM search(?) ORDER BY rowid DESC LIMIT ${MAX_RANKED_MATCHES})
       ORDER BY weight DESC, seq DESC LIMIT ?`,
    ).all(expression, limit);
  }

  private countUpToBound(phrase: string): number {
    const query = `SELECT count(*) FROM (SELECT 1 FROM search(?) LIMIT ${MAX_RANKED_MATCHES})`;
    return this.sql<number>(query).pluck().get(phrase) ?? 0;
  }
}
