import { ignore } from '../../../base/async.js';
import { MemCloudError, messageOf, unavailable } from '../../../base/errors.js';
import { GroupCommit } from '../../../base/group-commit.js';
import { formatSize, GiB, HOUR } from '../../../base/units.js';
import type { Storage } from '../cluster/storage.js';
import { type SubmittedJob, supersedes } from '../model/job.js';

/** How many unfinished jobs a node stores, standby copies included. */
const MAX_JOBS = 100_000;
/** How many bytes the payloads of those jobs may take in total. */
const MAX_JOB_BYTES = 1 * GiB;
export const RESULT_TTL_MS = 24 * HOUR;
/** If a node's results exceed either limit, the oldest are deleted before RESULT_TTL_MS has passed. */
const MAX_KEPT_RESULTS = 1_000_000;
const MAX_KEPT_RESULT_BYTES = 1 * GiB;

/** How many expired results are deleted in one transaction. */
const EXPIRY_BATCH = 256;

interface JobWrite {
  readonly job: SubmittedJob;
  readonly data: Uint8Array | undefined;
}

/** The jobs on this node's disk. The writes of one turn of the event loop share a commit. */
export class JobStore {
  /** Called for each changed job once it is on disk. A job that has left `unfinished` needs no more work here. */
  onChange: (job: SubmittedJob) => void = ignore;
  readonly unfinished = new Map<string, SubmittedJob>();
  private readonly sizes = new Map<string, number>();
  private unfinishedBytes = 0;
  private readonly results: { count: number; bytes: number };
  private readonly commits = new GroupCommit((writes: JobWrite[]) => this.commit(writes));
  /** The size of the data that waits for the next commit. */
  private pendingBytes = 0;

  constructor(
    private readonly storage: Storage,
    private readonly self: string,
  ) {
    const waiting = 'SELECT job, bytes FROM requests WHERE finished_at IS NULL ORDER BY rowid';
    for (const { job, bytes } of storage.read<{ job: string; bytes: number }>(waiting))
      this.remember(JSON.parse(job) as SubmittedJob, bytes);
    const totals =
      'SELECT count(*) AS count, total(bytes) AS bytes FROM requests WHERE finished_at IS NOT NULL';
    this.results = storage.read<JobStore['results']>(totals)[0] ?? { count: 0, bytes: 0 };
  }

  get isEmpty(): boolean {
    return this.unfinished.size + this.results.count === 0;
  }

  find(id: string): SubmittedJob | undefined {
    const [row] = this.storage.read<{ job: string }>('SELECT job FROM requests WHERE id = ?', id);
    return row && (JSON.parse(row.job) as SubmittedJob);
  }

  /** Returns the job's payload or, once the job is done, its result. */
  data(id: string): Uint8Array {
    const [row] = this.storage.read<{ data: Buffer }>('SELECT data FROM bodies WHERE id = ?', id);
    return row?.data ?? new Uint8Array();
  }

  /** Resolves once the job, or a later state of it, is on disk. `data` is required for a new or a finished job. */
  async save(job: SubmittedJob, data?: Uint8Array): Promise<void> {
    if (!job.end && !this.unfinished.has(job.id)) this.checkCapacity(data?.length ?? 0);
    this.pendingBytes += data?.length ?? 0;
    await this.commits.add([{ job, data }]);
  }

  /** Deletes one batch of the results that are too old or exceed the limits. */
  expire(): void {
    const { results, storage } = this;
    if (results.count === 0) return;
    const oldest = `SELECT id, bytes, finished_at AS at FROM requests WHERE finished_at IS NOT NULL ORDER BY finished_at LIMIT ?`;
    const isDue = ({ at }: { at: number }): boolean =>
      Date.now() - at > RESULT_TTL_MS ||
      results.bytes > MAX_KEPT_RESULT_BYTES ||
      results.count > MAX_KEPT_RESULTS;
    type Row = { id: string; bytes: number; at: number };
    if (!storage.read<Row>(oldest, 1).some(isDue)) return;
    storage.transaction(() => {
      for (const row of storage.read<Row>(oldest, EXPIRY_BATCH)) {
        if (!isDue(row)) return;
        storage.write('DELETE FROM requests WHERE id = ?', row.id);
        results.count--;
        results.bytes -= row.bytes;
      }
    });
  }

  private checkCapacity(bytes: number): void {
    const count = this.unfinished.size + this.commits.pending;
    const total = this.unfinishedBytes + this.pendingBytes + bytes;
    if (count < MAX_JOBS && total <= MAX_JOB_BYTES) return;
    throw new MemCloudError(
      'OVERLOADED',
      `A node keeps ${MAX_JOBS} unfinished requests, of ${formatSize(MAX_JOB_BYTES)} in all. See \`memrun queue\`, and try again later.`,
    );
  }

  /** Returns whether each write changed its job. */
  private commit(writes: JobWrite[]): boolean[] {
    this.pendingBytes = 0;
    let changed: boolean[];
    try {
      changed = this.storage.transaction(() => writes.map((write) => this.write(write)));
    } catch (cause) {
      const message = `The request could not be written to disk: ${messageOf(cause)}.`;
      throw unavailable(message, { cause });
    }
    for (const { job, data } of writes.filter((_, at) => changed[at])) {
      const bytes = data?.length ?? this.sizes.get(job.id) ?? 0;
      if (job.end) {
        this.results.count++;
        this.results.bytes += bytes;
      }
      this.remember(job, bytes);
      this.onChange(job);
    }
    return changed;
  }

  private write({ job, data }: JobWrite): boolean {
    const { storage } = this;
    const old = this.find(job.id);
    // A stored outcome is final, even if it is a failure, because a client may already have seen it.
    if (old?.end || !supersedes(job, old) || (!old && !data)) return false;
    if (!job.end && !this.isReplica(job)) {
      storage.write('DELETE FROM requests WHERE id = ?', job.id);
      return true;
    }
    storage.write(
      `INSERT INTO requests VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE
       SET job = excluded.job, bytes = excluded.bytes, finished_at = excluded.finished_at`,
      ...[job.id, JSON.stringify(job), data?.length ?? this.sizes.get(job.id) ?? 0, job.end && Date.now()],
    );
    if (data) storage.write('REPLACE INTO bodies VALUES (?, ?)', job.id, data);
    return true;
  }

  private isReplica({ driver, standby }: SubmittedJob): boolean {
    return driver === this.self || standby === this.self;
  }

  private remember(job: SubmittedJob, bytes: number): void {
    this.unfinishedBytes -= this.sizes.get(job.id) ?? 0;
    if (job.end || !this.isReplica(job)) {
      this.unfinished.delete(job.id);
      this.sizes.delete(job.id);
      return;
    }
    this.unfinished.set(job.id, job);
    this.sizes.set(job.id, bytes);
    this.unfinishedBytes += bytes;
  }
}
