import { forEachLimited, ignore } from '../../../base/async.js';
import type { RunHandlers } from '../cluster/calls.js';
import type { Cluster } from '../cluster/cluster.js';
import { rankFor } from '../deploy/supervisor.js';
import { check } from '../model/deployment.js';
import { jobSchema, type SubmittedJob, supersedes } from '../model/job.js';
import { goalOf } from '../model/record.js';
import type { JobStore } from './job-store.js';

export const JOBS_PER_PAGE = 1024;
const PARALLEL_JOB_COPIES = 16;

interface JobReplicationOptions extends Pick<Cluster, 'peers' | 'payloads' | 'catalog' | 'registry'> {
  readonly store: JobStore;
}

export const checkJob = (wire: unknown): SubmittedJob => check(jobSchema, wire, 'A request');

/** Keeps each unfinished job on two reachable members, its owner and its standby. */
export class JobReplication {
  private catchUps = 0;
  private repairState: 'due' | 'under way' | 'none' = 'due';

  constructor(private readonly options: JobReplicationOptions) {}

  /** Whether this node is still reconciling its jobs with a member that has just connected. */
  get isCatchingUp(): boolean {
    return this.catchUps > 0;
  }

  /** Resolves once a new job is on this node's disk, and on a standby's disk if any member accepts it. */
  async create(fields: Omit<SubmittedJob, 'driver' | 'standby'>, payload: Uint8Array): Promise<void> {
    const { store, peers } = this.options;
    const [standby = null] = this.standbysFor(fields.service);
    const job = { ...fields, driver: peers.self, standby };
    await store.save(job, payload);
    if (standby !== null && !(await this.copy(job, payload))) await this.findStandby(job.id, standby);
  }

  /** Sends a job to its other replica, and returns whether that member has it on disk. */
  async copy(job: SubmittedJob, data: Uint8Array): Promise<boolean> {
    const { peers, payloads } = this.options;
    const partner = job.driver === peers.self ? job.standby : job.driver;
    if (partner === null) return false;
    try {
      await peers.call(partner, 'keepJob', { job, data: payloads.wrap(data, partner) });
      return true;
    } catch {
      return false;
    }
  }

  async fetch(member: string, id: string): Promise<{ job: SubmittedJob; data: Uint8Array } | null> {
    const { peers, payloads } = this.options;
    const found = await peers.call(member, 'fetchJob', { id });
    return found && { job: checkJob(found.job), data: await payloads.unwrap(found.data, member) };
  }

  linked(member: string): Promise<void> {
    this.catchUps++;
    return this.catchUp(member)
      .catch(ignore) // The link was lost again, and the next link repeats the catch-up.
      .finally(() => this.catchUps--);
  }

  membersChanged(): void {
    this.repairState = 'due';
  }

  /** Takes over the jobs whose owner is unreachable, and replaces standbys that are unreachable. */
  async repair(): Promise<void> {
    const { store, peers, catalog } = this.options;
    if (this.repairState !== 'due') return;
    this.repairState = 'under way';
    const isReachable = (member: string | null): boolean => peers.others().some((id) => id === member);
    await forEachLimited([...store.unfinished.keys()], PARALLEL_JOB_COPIES, async (id) => {
      const job = store.unfinished.get(id);
      if (!job) return;
      if (job.driver !== peers.self) {
        // A timestamp of 0 means that this node has not received the service's record yet.
        if (isReachable(job.driver) || catalog.peek(job.service).stamp === 0) return;
        await store.save({ ...job, driver: peers.self, standby: job.driver, term: job.term + 1 });
      } else if (isReachable(job.standby)) return;
      await this.findStandby(id, null);
    }).catch(() => this.membersChanged());
  }

  handlers(): RunHandlers<'keepJob' | 'fetchJob'> {
    const { store, payloads } = this.options;
    return {
      keepJob: async ({ job, data }, from) => {
        await store.save(checkJob(job), await payloads.unwrap(data, from));
        return null;
      },
      fetchJob: ({ id }, from) => {
        const job = store.find(id);
        return job ? { job, data: payloads.wrap(store.data(id), from) } : null;
      },
    };
  }

  /** Ranks the other full members as standbys. Those that may run the service come first, as they can finish alone. */
  private standbysFor(service: string): string[] {
    const { peers, registry, catalog } = this.options;
    const hosts = registry.nodesFor([goalOf(catalog.peek(service))]);
    const members = registry.members().filter((id) => id !== peers.self && !peers.network.isGuest(id));
    return rankFor(service, members).sort((a, b) => Number(hosts.includes(b)) - Number(hosts.includes(a)));
  }

  private async findStandby(id: string, refused: string | null): Promise<void> {
    const { store, peers } = this.options;
    const service = store.unfinished.get(id)?.service;
    for (const standby of service === undefined ? [] : this.standbysFor(service)) {
      const job = store.unfinished.get(id);
      if (job?.driver !== peers.self) return;
      if (standby === refused) continue;
      const [next, payload] = [{ ...job, standby, term: job.term + 1 }, store.data(id)];
      await store.save(next);
      if (await this.copy(next, payload)) return;
    }
  }

  private async catchUp(member: string): Promise<void> {
    const { store, peers } = this.options;
    const all = [...store.unfinished.keys()];
    for (let at = 0; at < all.length; at += JOBS_PER_PAGE) {
      const ids = all.slice(at, at + JOBS_PER_PAGE);
      const found = await peers.call(member, 'findJobs', { ids });
      const theirs = new Map(found.map(({ job }) => [job.id, checkJob(job)]));
      await forEachLimited(ids, PARALLEL_JOB_COPIES, async (id) => {
        const [own, other] = [store.unfinished.get(id), theirs.get(id)];
        if (!own) return;
        if (other?.end) {
          const ended = await this.fetch(member, id);
          if (ended) await store.save(ended.job, ended.data);
        } else if (other && supersedes(other, own)) {
          await store.save(other);
        } else if (own.standby === member && (!other || supersedes(own, other))) {
          await this.copy(own, store.data(id));
        }
      });
    }
  }
}
