import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MemCloudError, messageOf, notFound, unavailable } from '../../../base/errors.js';
import { formatDuration, HOUR, SECOND } from '../../../base/units.js';
import { MAX_ERROR_LENGTH } from '../../../protocol/services.js';
import { MAX_CONCURRENCY } from '../../handler/declaration.js';
import type { ServiceCatalog } from '../cluster/catalog.js';
import { MAX_BACKOFF_MS } from '../hosting/crash-backoff.js';
import type { SubmittedJob } from '../model/job.js';
import { isDeleted } from '../model/record.js';
import type { ServiceBacklog } from '../model/report.js';
import { Interruption, NotRun, type RequestRouter } from '../routing/router.js';
import type { JobStore } from './job-store.js';

/** A job of this age fails if its service has no worker. */
const JOB_TTL_MS = 7 * 24 * HOUR;
const FIRST_RETRY_MS = 100;
const SAVE_RETRY_MS = 1 * SECOND;

/** The jobs of one service that this node owns. */
interface JobQueue {
  /** Job IDs in the order in which they will run, each with the earliest time at which it may start. */
  readonly waiting: Map<string, number>;
  readonly running: Set<string>;
}

/** After this many interruptions, a job is suspected of killing its workers. */
const SUSPECT_AFTER = 2;
/** Errors that are not retried, because another attempt would fail in the same way. */
const FINAL_CODES = ['BAD_REQUEST', 'TOO_LARGE'];
const NOTHING = new Uint8Array();

export interface RunnerOptions {
  readonly self: string;
  readonly store: JobStore;
  readonly catalog: ServiceCatalog;
  readonly router: RequestRouter;
  readonly mayRun: () => boolean;
  readonly onEnded: (job: SubmittedJob, data: Uint8Array) => void;
}

/** Sends the jobs that this node owns to the router as fast as the workers can take them, and retries failures. */
export class JobRunner {
  private readonly queues = new Map<string, JobQueue>();

  constructor(private readonly options: RunnerOptions) {
    for (const job of options.store.unfinished.values()) this.place(job);
  }

  get isIdle(): boolean {
    return [...this.queues.values()].every(({ running }) => running.size === 0);
  }

  isRunning({ id, service }: SubmittedJob): boolean {
    return this.queues.get(service)?.running.has(id) ?? false;
  }

  changed(job: SubmittedJob): void {
    this.place(job);
    this.pump(job.service);
  }

  pumpAll(): void {
    for (const service of this.queues.keys()) this.pump(service);
  }

  backlogs(): ServiceBacklog[] {
    return [...this.queues].flatMap(([service, { waiting }]) => {
      const [first = ''] = waiting.keys();
      const oldest = this.options.store.unfinished.get(first);
      if (!oldest) return [];
      return { service, depth: waiting.size, oldestMs: Math.max(0, Date.now() - oldest.submittedAt) };
    });
  }

  private place({ id, service }: SubmittedJob, notBefore = 0): void {
    const queue: JobQueue = this.queues.get(service) ?? { waiting: new Map(), running: new Set() };
    this.queues.set(service, queue);
    if (this.options.store.unfinished.get(id)?.driver !== this.options.self) queue.waiting.delete(id);
    else if (!queue.running.has(id) && !queue.waiting.has(id)) queue.waiting.set(id, notBefore);
    if (queue.waiting.size + queue.running.size === 0) this.queues.delete(service);
  }

  private pump(service: string): void {
    const { store, catalog, router, mayRun } = this.options;
    const queue = this.queues.get(service);
    if (!queue || !mayRun()) return;
    const record = catalog.peek(service);
    const capacity = router.workersOf(service).length * (record.active?.spec.concurrency ?? 0);
    const isSuspect = (id: string): boolean =>
      (store.unfinished.get(id)?.interruptions ?? 0) >= SUSPECT_AFTER;
    for (const [id, notBefore] of queue.waiting) {
      const job = store.unfinished.get(id);
      if (!job) continue;
      const rejection = isDeleted(record) ? deleted(job) : capacity === 0 ? tooOld(job) : undefined;
      if (queue.running.size >= (rejection ? MAX_CONCURRENCY : capacity)) return;
      // Suspects run one at a time, so that a request that kills its worker cannot use up the others' attempts.
      const mustWait = notBefore > performance.now() || (isSuspect(id) && [...queue.running].some(isSuspect));
      if (mustWait && !rejection) continue;
      queue.waiting.delete(id);
      queue.running.add(id);
      void (rejection ? this.fail(job, rejection) : this.attempt(job)).then((restMs) => {
        queue.running.delete(id);
        this.place(job, performance.now() + restMs);
        this.pump(service);
      });
    }
  }

  /** Runs a job once. Resolves with the delay before the next attempt, if there is to be one. */
  private async attempt({ id, service }: SubmittedJob): Promise<number> {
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

  private fail(job: SubmittedJob, cause: unknown): Promise<number> {
    const code = cause instanceof MemCloudError ? cause.code : 'UNAVAILABLE';
    const error = messageOf(cause).slice(0, MAX_ERROR_LENGTH);
    return this.end({ ...job, end: { state: 'failed', code, error } }, NOTHING);
  }

  private async end(job: SubmittedJob, data: Uint8Array): Promise<number> {
    await this.record(job, data);
    this.options.onEnded(job, data);
    return 0;
  }

  /** Retries until the save succeeds. On a full disk the job thus still counts as running, and is not run again. */
  private async record(job: SubmittedJob, data?: Uint8Array): Promise<void> {
    for (;;) {
      try {
        return await this.options.store.save(job, data);
      } catch {
        await sleep(SAVE_RETRY_MS);
      }
    }
  }
}

function deleted({ service }: SubmittedJob): MemCloudError {
  return notFound(`${service} was deleted before the request was done.`);
}

function tooOld({ service, submittedAt }: SubmittedJob): MemCloudError | undefined {
  if (Date.now() - submittedAt < JOB_TTL_MS) return undefined;
  return unavailable(`${service} still has no worker after ${formatDuration(JOB_TTL_MS)}.`);
}
