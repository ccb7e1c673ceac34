import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MemCloudError, messageOf } from '../../../base/errors.js';
import { formatDuration, HOUR, SECOND } from '../../../base/units.js';
import { MAX_ERROR_LENGTH } from '../../../protocol/services.js';
import { MAX_CONCURRENCY } from '../../handler/declaration.js';
import type { Catalog } from '../cluster/catalog.js';
import { MAX_BACKOFF_MS } from '../hosting/crash-backoff.js';
import type { Job } from '../model/job.js';
import { isDeleted } from '../model/record.js';
import type { Backlog } from '../model/report.js';
import { Interruption, NotRun, type Router } from '../routing/router.js';
import type { JobStore } from './job-store.js';

/** A request this old fails if its service has no worker. */
const JOB_TTL_MS = 7 * 24 * HOUR;
const FIRST_RETRY_MS = 100;
const SAVE_RETRY_MS = 1 * SECOND;

/** The jobs of one service that this node drives. */
interface Line {
  /** IDs in the order in which they are to run, each with the time before which it may not. */
  readonly waiting: Map<string, number>;
  readonly running: Set<string>;
}

/** A job whose worker died under it this often may be what kills them. */
const SUSPECT_AFTER = 2;
/** Another attempt would end in the same way. */
const FINAL_CODES = ['BAD_REQUEST', 'TOO_LARGE'];
const NOTHING = new Uint8Array();

export interface RunnerOptions {
  readonly self: string;
  readonly store: JobStore;
  readonly catalog: Catalog;
  readonly router: Router;
  /** Whether jobs may be started now. */
  readonly mayRun: () => boolean;
  readonly onEnded: (job: Job, data: Uint8Array) => void;
}

/** Gets the jobs that this node drives run, as fast as the service's workers take them. */
export class JobRunner {
  private readonly lines = new Map<string, Line>();

  constructor(private readonly options: RunnerOptions) {
    for (const job of options.store.unfinished.values()) this.place(job);
  }

  get isIdle(): boolean {
    return [...this.lines.values()].every(({ running }) => running.size === 0);
  }

  isRunning({ id, service }: Job): boolean {
    return this.lines.get(service)?.running.has(id) ?? false;
  }

  changed(job: Job): void {
    this.place(job);
    this.pump(job.service);
  }

  pumpAll(): void {
    for (const service of this.lines.keys()) this.pump(service);
  }

  backlogs(): Backlog[] {
    return [...this.lines].flatMap(([service, { waiting }]) => {
      const [first = ''] = waiting.keys();
      const oldest = this.options.store.unfinished.get(first);
      return oldest
        ? [{ service, depth: waiting.size, oldestMs: Math.max(0, Date.now() - oldest.submittedAt) }]
        : [];
    });
  }

  private place({ id, service }: Job, notBefore = 0): void {
    const line = this.lines.get(service) ?? {
      waiting: new Map<string, number>(),
      running: new Set<string>(),
    };
    this.lines.set(service, line);
    if (this.options.store.unfinished.get(id)?.driver !== this.options.self) line.waiting.delete(id);
    else if (!line.running.has(id) && !line.waiting.has(id)) line.waiting.set(id, notBefore);
    if (line.waiting.size + line.running.size === 0) this.lines.delete(service);
  }

  private pump(service: string): void {
    const { store, catalog, router, mayRun } = this.options;
    const line = this.lines.get(service);
    if (!line || !mayRun()) return;
    const record = catalog.peek(service);
    const capacity = router.workersOf(service).length * (record.active?.spec.concurrency ?? 0);
    const isSuspect = (id: string): boolean =>
      (store.unfinished.get(id)?.interruptions ?? 0) >= SUSPECT_AFTER;
    for (const [id, notBefore] of line.waiting) {
      const job = store.unfinished.get(id);
      if (!job) continue;
      const verdict = isDeleted(record) ? deleted(job) : capacity === 0 ? tooOld(job) : undefined;
      if (line.running.size >= (verdict ? MAX_CONCURRENCY : capacity)) return;
      // Suspects run one at a time, so that a request that kills its worker cannot use up the others' attempts.
      if (!verdict && (notBefore > performance.now() || (isSuspect(id) && [...line.running].some(isSuspect))))
        continue;
      line.waiting.delete(id);
      line.running.add(id);
      void (verdict ? this.fail(job, verdict) : this.attempt(job)).then((restMs) => {
        line.running.delete(id);
        this.place(job, performance.now() + restMs);
        this.pump(service);
      });
    }
  }

  /** Resolves with how long the job should rest, if it is to be tried again. */
  private async attempt({ id, service }: Job): Promise<number> {
    const { store, catalog, router } = this.options;
    const outcome = await Promise.resolve()
      .then(() => router.invoke(service, id, store.data(id)))
      .catch((error: unknown) => ({ error }));
    const before = store.unfinished.get(id);
    if (!before) return 0; // Another member has finished it, or taken it over.
    const job = { ...before, attempts: before.attempts + 1 };
    if ('data' in outcome)
      return this.end({ ...job, end: { state: 'done', format: outcome.format } }, outcome.data);

    const { error } = outcome;
    const code = codeOf(error) ?? '';
    const wasCutOff = error instanceof Interruption && !this.options.mayRun();
    if (error instanceof NotRun || wasCutOff || code === 'OVERLOADED' || code === 'NOT_FOUND')
      return FIRST_RETRY_MS;
    if (isDeleted(catalog.peek(service))) return this.fail(job, deleted(job));
    if (FINAL_CODES.includes(code) || job.attempts >= (catalog.peek(service).active?.spec.maxAttempts ?? 0))
      return this.fail(job, error);
    await this.record({ ...job, interruptions: job.interruptions + Number(error instanceof Interruption) });
    return Math.min(MAX_BACKOFF_MS, FIRST_RETRY_MS * 2 ** before.attempts);
  }

  private fail(job: Job, cause: unknown): Promise<number> {
    const code = cause instanceof MemCloudError ? cause.code : 'UNAVAILABLE';
    return this.end(
      { ...job, end: { state: 'failed', code, error: messageOf(cause).slice(0, MAX_ERROR_LENGTH) } },
      NOTHING,
    );
  }

  private async end(job: Job, data: Uint8Array): Promise<number> {
    await this.record(job, data);
    this.options.onEnded(job, data);
    return 0;
  }

  /** On a full disk the outcome waits in memory, and holds its place, so that the job is not run again and again. */
  private async record(job: Job, data?: Uint8Array): Promise<void> {
    while (
      await this.options.store.save(job, data).then(
        () => false,
        () => true,
      )
    )
      await sleep(SAVE_RETRY_MS);
  }
}

function deleted({ service }: Job): MemCloudError {
  return new MemCloudError('NOT_FOUND', `${service} was deleted before the request was done.`);
}

function tooOld({ service, submittedAt }: Job): MemCloudError | undefined {
  if (Date.now() - submittedAt < JOB_TTL_MS) return undefined;
  return new MemCloudError(
    'UNAVAILABLE',
    `${service} still has no worker after ${formatDuration(JOB_TTL_MS)}.`,
  );
}
