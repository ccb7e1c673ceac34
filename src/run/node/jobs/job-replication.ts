import { forEachLimited, ignore } from '../../../base/async.js';
import type { Answers } from '../cluster/calls.js';
import type { Catalog } from '../cluster/catalog.js';
import type { Parcels } from '../cluster/payloads.js';
import type { Peers } from '../cluster/peers.js';
import type { Census } from '../cluster/worker-registry.js';
import { rankFor } from '../deploy/supervisor.js';
import { check } from '../model/deployment.js';
import { type Job, jobSchema, supersedes } from '../model/job.js';
import { goalOf } from '../model/record.js';
import type { JobStore } from './job-store.js';

export const JOBS_PER_PAGE = 1024;
const PARALLEL_JOB_COPIES = 16;

export interface KeepersOptions {
  readonly peers: Peers;
  readonly parcels: Parcels;
  readonly store: JobStore;
  readonly catalog: Catalog;
  readonly census: Census;
}

export const checkJob = (wire: unknown): Job => check(jobSchema, wire, 'A request');

/** Keeps each unfinished job on two members in reach, with one of them driving it. */
export class JobKeepers {
  private catchUps = 0;
  private mending: 'due' | 'under way' | 'none' = 'due';

  constructor(private readonly options: KeepersOptions) {}

  /** Whether this node is still finding out what became of its jobs while it was apart from a member. */
  get isCatchingUp(): boolean {
    return this.catchUps > 0;
  }

  /** Resolves once a new job is on this disk, and on another member's if one will take it. */
  async enter(fields: Omit<Job, 'driver' | 'standby'>, payload: Uint8Array): Promise<void> {
    const { store, peers } = this.options;
    const [standby = null] = this.standbysFor(fields.service);
    const job = { ...fields, driver: peers.self, standby };
    await store.save(job, payload);
    if (standby !== null && !(await this.copy(job, payload))) await this.findStandby(job.id, standby);
  }

  /** Sends a job to its standby, and says whether that has it on disk. */
  async copy(job: Job, data: Uint8Array): Promise<boolean> {
    const { peers, parcels } = this.options;
    const partner = job.driver === peers.self ? job.standby : job.driver;
    if (partner === null) return false;
    try {
      await peers.call(partner, 'keepJob', { job, data: parcels.wrap(data, partner) });
      return true;
    } catch {
      return false;
    }
  }

  async fetch(member: string, id: string): Promise<{ job: Job; data: Uint8Array } | null> {
    const { peers, parcels } = this.options;
    const found = await peers.call(member, 'fetchJob', { id });
    return found && { job: checkJob(found.job), data: await parcels.unwrap(found.data, member) };
  }

  linked(member: string): Promise<void> {
    this.catchUps++;
    return this.catchUp(member)
      .catch(ignore) // The link has gone again.
      .finally(() => this.catchUps--);
  }

  membersChanged(): void {
    this.mending = 'due';
  }

  /** Takes over the jobs whose driver has gone, and replaces the standbys that have. */
  async mend(): Promise<void> {
    const { store, peers, catalog } = this.options;
    if (this.mending !== 'due') return;
    this.mending = 'under way';
    const isInReach = (member: string | null): boolean => peers.others().some((id) => id === member);
    await forEachLimited([...store.unfinished.keys()], PARALLEL_JOB_COPIES, async (id) => {
      const job = store.unfinished.get(id);
      if (!job) return;
      if (job.driver !== peers.self) {
        // A record with no stamp is of a service that this node has yet to hear of.
        if (isInReach(job.driver) || catalog.peek(job.service).stamp === 0) return;
        await store.save({ ...job, driver: peers.self, standby: job.driver, term: job.term + 1 });
      } else if (isInReach(job.standby)) return;
      await this.findStandby(id, null);
    }).catch(() => this.membersChanged());
  }

  answers(): Answers<'keepJob' | 'fetchJob'> {
    const { store, parcels } = this.options;
    return {
      keepJob: async ({ job, data }, from) => {
        await store.save(checkJob(job), await parcels.unwrap(data, from));
        return null;
      },
      fetchJob: ({ id }, from) => {
        const job = store.find(id);
        return job ? { job, data: parcels.wrap(store.data(id), from) } : null;
      },
    };
  }

  /** The other full members, those that may run the service first: they can go on with it alone. */
  private standbysFor(service: string): string[] {
    const { peers, census, catalog } = this.options;
    const goal = goalOf(catalog.peek(service));
    const hosts = goal ? census.sites(goal).map(({ node }) => node) : [];
    const members = census.members().filter((id) => id !== peers.self && !peers.network.isGuest(id));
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
