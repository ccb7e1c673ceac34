import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../../base/async.js';
import { notFound } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { formatDuration } from '../../../base/units.js';
import type { HandlerResult, RequestStatus } from '../../../protocol/services.js';
import type { RunHandlers } from '../cluster/calls.js';
import type { Cluster } from '../cluster/cluster.js';
import { type SubmittedJob, supersedes } from '../model/job.js';
import type { RequestRouter } from '../routing/router.js';
import { checkJob, JobReplication, JOBS_PER_PAGE } from './job-replication.js';
import { JobRunner } from './job-runner.js';
import { JobStore, RESULT_TTL_MS } from './job-store.js';

const RESULT_POLL_MS = 100;

export interface JobsOptions extends Cluster {
  readonly router: RequestRouter;
  /** False while the node is starting or stopping. */
  readonly isInService: () => boolean;
}

export type JobOutcome = HandlerResult & { readonly report: RequestStatus };

/** The queue of submitted requests. A job is durable and runs at least once, and any member can report its outcome. */
export class Jobs {
  readonly store: JobStore;
  readonly runner: JobRunner;
  private readonly replication: JobReplication;
  /** Aborting a job's controller wakes the callers that are waiting for its outcome. */
  private readonly watchers = new Map<string, AbortController>();
  private members = '';

  constructor(private readonly options: JobsOptions) {
    const { peers, storage, catalog, router, isInService } = options;
    const store = (this.store = new JobStore(storage, peers.self));
    const replication = (this.replication = new JobReplication({ ...options, store }));
    this.runner = new JobRunner({
      ...{ self: peers.self, store, catalog, router },
      mayRun: () => isInService() && !replication.isCatchingUp,
      onEnded: (job, data) => void replication.copy(job, data),
    });
    store.onChange = (job) => {
      this.runner.changed(job);
      if (store.unfinished.has(job.id)) return;
      this.watchers.get(job.id)?.abort();
      this.watchers.delete(job.id);
    };
  }

  async submit(service: string, payload: Uint8Array): Promise<string> {
    const { router, registry } = this.options;
    router.admit(service, payload);
    const id = randomUUID();
    const job = { id, service, submittedAt: Date.now(), term: 0, attempts: 0, interruptions: 0, end: null };
    await this.replication.create(job, payload);
    if (router.workersOf(service).length === 0) registry.publish(); // The report makes the leader start a worker.
    return id;
  }

  async outcome(requestId: string, keepsWaiting: () => boolean): Promise<JobOutcome> {
    const id = requestId.trim().toLowerCase();
    for (;;) {
      const outcome = await this.lookUp(id);
      if (outcome.report.state === 'done' || outcome.report.state === 'failed' || !keepsWaiting())
        return outcome;
      const isHere = this.store.unfinished.has(id);
      if (isHere && !this.watchers.has(id)) this.watchers.set(id, new AbortController());
      const pollMs = isHere ? 10 * RESULT_POLL_MS : RESULT_POLL_MS;
      await sleep(pollMs, undefined, this.watchers.get(id)).catch(ignore);
    }
  }

  linked(member: string): void {
    this.members = '';
    void this.replication.linked(member).then(() => this.options.changes.note());
  }

  review(): void {
    const { registry, isInService } = this.options;
    if (!isInService() || this.replication.isCatchingUp) return;
    const members = registry.members().join();
    if (members !== this.members) this.replication.membersChanged();
    this.members = members;
    void this.replication.repair();
    this.runner.pumpAll();
  }

  handlers(): RunHandlers<'keepJob' | 'fetchJob' | 'findJobs'> {
    return {
      ...this.replication.handlers(),
      findJobs: ({ ids }) =>
        ids.slice(0, JOBS_PER_PAGE).flatMap((id) => {
          const job = this.store.find(id);
          // A page of long errors would not fit in one message. A caller that needs the error uses `fetchJob`.
          const brief = job?.end?.state === 'failed' ? { ...job, end: { ...job.end, error: '' } } : job;
          return brief ? [{ job: brief, isRunning: this.runner.isRunning(brief) }] : [];
        }),
    };
  }

  private async lookUp(id: string): Promise<JobOutcome> {
    const { peers } = this.options;
    const own = this.store.find(id);
    if (own?.end) return outcomeOf(own, false, this.store.data(id));
    if (own?.driver === peers.self) return outcomeOf(own, this.runner.isRunning(own));

    const asked = [peers.self, ...peers.others()];
    const answers = await peers.gather(asked, (member) => peers.call(member, 'findJobs', { ids: [id] }));
    const copies = [...answers].flatMap(([member, found]) =>
      found.map((one) => ({ ...one, job: checkJob(one.job), member })),
    );
    const [latest] = copies.sort(
      (a, b) => Number(supersedes(b.job, a.job)) - Number(supersedes(a.job, b.job)),
    );
    const isRunning = copies.some((copy) => copy.isRunning);
    if (latest && !latest.job.end) return outcomeOf(latest.job, isRunning);
    const ended = latest && (await this.replication.fetch(latest.member, id));
    if (ended) return outcomeOf(ended.job, false, ended.data);

    const names = peers.namesMissingFrom(answers).join(', ');
    throw notFound(
      `There is no request ${quote(id)}. A result is kept for ${formatDuration(RESULT_TTL_MS)}, and only a submitted request has one.${names && ` Out of reach, and so not asked: ${names}.`}`,
    );
  }
}

function outcomeOf(
  { id, service, attempts, end }: SubmittedJob,
  isRunning: boolean,
  data: Uint8Array = new Uint8Array(),
): JobOutcome {
  const state = end?.state ?? (isRunning ? 'running' : 'queued');
  const { error = null, code = null } = end?.state === 'failed' ? end : {};
  return {
    report: { requestId: id, service, state, attempts, error, code },
    format: end?.state === 'done' ? end.format : 'json',
    data,
  };
}
