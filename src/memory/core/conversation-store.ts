import { SLICE_MS } from '../../base/clock.js';
import { MemCloudError } from '../../base/errors.js';
import { GroupCommit } from '../../base/group-commit.js';
import type { Database } from '../../platform/database.js';
import { checkEvent } from '../api/events.js';
import type { Event, Forgetting } from '../api/messages.js';
import type { SpoolReader } from '../capture/spool.js';
import { shrink } from '../storage/disk-usage.js';
import { BEGINNING, END, endOf, EventLog } from '../storage/event-log.js';
import { openMemoryDatabase } from '../storage/schema.js';
import { SearchIndex } from '../storage/search-index.js';
import { type Statements, statementsOf } from '../storage/statements.js';
import { type RunTimeSliced, timeSlicer } from '../storage/time-slicing.js';
import { withoutSecrets } from '../text/secrets.js';
import { Toc } from '../toc/toc.js';

/** For this long after an event arrives, background work assumes that more are coming, and yields for longer. */
const INGESTING_MS = 10 * SLICE_MS;

export interface MemoryOptions {
  readonly folder: string;
  /** Returns the time zone to use, given the one in which the table of contents was built. */
  readonly timezone: (stored: string | undefined) => string;
  readonly maskSecrets: boolean;
  readonly spool?: SpoolReader;
}

/** The events of one database, with their search index and table of contents. It has no networking or scheduling. */
export class ConversationStore {
  readonly database: Database;
  readonly sql: Statements;
  readonly events: EventLog;
  readonly index: SearchIndex;
  readonly toc: Toc;
  private readonly runTimeSliced: RunTimeSliced;
  private readonly commits: GroupCommit<Event, boolean>;
  private ingestedAtMs = -Infinity;
  private readonly work = new AbortController();
  /** Long work ends at its next slice when this aborts. */
  readonly closing = this.work.signal;

  constructor(private readonly options: MemoryOptions) {
    const database = (this.database = openMemoryDatabase(options.folder));
    this.sql = statementsOf(database);
    const isIngesting = (): boolean => performance.now() - this.ingestedAtMs < INGESTING_MS;
    this.runTimeSliced = timeSlicer(database, this.closing, isIngesting);
    this.events = new EventLog(this.sql);
    this.index = new SearchIndex(this.sql, this.events, this.runTimeSliced);
    this.toc = new Toc(database, this.events, this.runTimeSliced, options.timezone);
    this.commits = new GroupCommit(database.transaction((events: Event[]) => this.events.append(events)));
  }

  /** Resolves once all are committed, with whether each was new. If one is invalid, it throws and stores none. */
  ingest(events: readonly (Event | null)[]): Promise<boolean[]> {
    this.ingestedAtMs = performance.now();
    const checked = events.map(checkEvent);
    return this.commits.add(this.options.maskSecrets ? checked.map(withoutSecrets) : checked);
  }

  /** Ingests the events that hooks have written to the spool. */
  async collect(): Promise<void> {
    await this.options.spool?.drain((events) => this.ingest(events));
  }

  /** Deletes events from the log, index, summaries and file. If it is interrupted, a second call finishes it. */
  async forget({ sessionId, beforeTimestampMs }: Forgetting): Promise<number> {
    const last = beforeTimestampMs === undefined ? END : endOf(beforeTimestampMs - 1);
    let count = 0;
    await this.runTimeSliced(() => {
      const event = this.events.firstWithin({ sessionId, first: BEGINNING, last });
      if (!event) return false;
      this.toc.segmenter.release(event);
      this.index.remove(event.seq);
      this.events.remove(event.seq);
      count++;
      return true;
    });
    await this.toc.update();
    await this.compact(true);
    return count;
  }

  async compact(includesIndex: boolean): Promise<void> {
    if (includesIndex) await this.index.merge();
    await shrink(this.database, this.runTimeSliced);
  }

  interrupt(): void {
    this.work.abort(new MemCloudError('NOT_RUNNING', 'The memory daemon is stopping.'));
  }

  close(): void {
    this.interrupt();
    this.commits.flush();
    this.database.close();
  }
}
