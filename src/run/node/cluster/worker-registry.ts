import { ignore } from '../../../base/async.js';
import type { QueueStatus } from '../../../protocol/services.js';
import type { Deployment } from '../model/deployment.js';
import { type FailureStreak, type HostReport, mayRun, type WorkerReport } from '../model/report.js';
import type { RunHandlers } from './calls.js';
import type { Changes } from './changes.js';
import type { Peers } from './peers.js';

/** A worker as its member last reported it. */
export interface RegisteredWorker extends WorkerReport {
  readonly node: string;
}

export interface EligibleHost {
  readonly node: string;
  readonly name: string;
  readonly freeBytes: number;
  readonly failures: FailureStreak | undefined;
}

/** Report fields that change constantly and drive no decision. A change to these alone is not published. */
const VOLATILE_FIELDS = new Set(['serial', 'rssBytes', 'heartbeatAgeMs', 'served', 'oldestMs']);

/** The latest report of each reachable member. Members push a report only on a change, so an idle pool is silent. */
export class WorkerRegistry {
  private readonly reports = new Map<string, HostReport>();
  private serial = 0;
  private published = '';

  constructor(
    private readonly peers: Peers,
    private readonly changes: Changes,
    private readonly collectReport: () => Omit<HostReport, 'serial'>,
  ) {}

  /** Sends this node's report if it has changed. It is sent before any later reply or call from this node. */
  publish(): void {
    const report = this.own();
    const fingerprint = JSON.stringify(report, (name, value: unknown) =>
      VOLATILE_FIELDS.has(name) ? 0 : value,
    );
    if (fingerprint === this.published) return;
    this.published = fingerprint;
    for (const member of this.peers.others()) this.peers.call(member, 'report', report).catch(ignore);
  }

  /** Fetches a fresh report from every reachable member, to bring the volatile fields up to date. */
  async refresh(): Promise<void> {
    await this.peers.gather(this.peers.others(), async (member) => {
      const report = await this.peers.call(member, 'askReport', null);
      if (this.reports.has(member)) this.store(member, report);
    });
    this.publish();
  }

  linked(member: string): void {
    this.peers.call(member, 'report', this.own()).catch(ignore);
  }

  unlinked(member: string): void {
    this.reports.delete(member);
    this.changes.note();
  }

  /** The members that have reported, this one included. */
  members(): string[] {
    return [...this.reports.keys()];
  }

  workers(service: string): RegisteredWorker[] {
    return [...this.reports]
      .flatMap(([node, { workers }]) =>
        workers.filter((one) => one.service === service).map((one) => ({ ...one, node })),
      )
      .sort((a, b) => a.slot - b.slot || a.startedAt - b.startedAt || (a.id < b.id ? -1 : 1));
  }

  hostsFor(deployment: Deployment): EligibleHost[] {
    return [...this.reports]
      .filter(([node, { owners }]) => mayRun(node, owners, deployment))
      .map(([node, { freeBytes, setbacks }]) => ({
        node,
        name: this.peers.network.nameOf(node),
        freeBytes,
        failures: setbacks.find(({ deploymentId }) => deploymentId === deployment.id),
      }));
  }

  /** The members that may run any of these deployments. A member is listed once for each. */
  nodesFor(deployments: readonly (Deployment | null)[]): string[] {
    return deployments.flatMap((one) => (one ? this.hostsFor(one) : [])).map(({ node }) => node);
  }

  queue(service: string): QueueStatus & { peakLoad: number } {
    const queue = { depth: 0, inFlight: 0, oldestMs: 0, peakLoad: 0 };
    for (const { workers, backlogs } of this.reports.values()) {
      for (const part of [...workers, ...backlogs]) {
        if (part.service !== service) continue;
        const isWorker = 'id' in part;
        queue.depth += isWorker ? part.queued : part.depth;
        queue.inFlight += isWorker ? part.inFlight : 0;
        queue.peakLoad += isWorker ? part.peakLoad : part.depth;
        queue.oldestMs = Math.max(queue.oldestMs, part.oldestMs);
      }
    }
    return queue;
  }

  get isIdle(): boolean {
    return [...this.reports.values()].every(
      ({ workers, backlogs }) => backlogs.length === 0 && workers.every(({ peakLoad }) => peakLoad === 0),
    );
  }

  handlers(): RunHandlers<'report' | 'askReport'> {
    return {
      report: (report, from) => (this.store(from, report), null),
      // Publish first. Otherwise the caller could keep a state that differs from `published` and is never corrected.
      askReport: () => (this.publish(), this.own()),
    };
  }

  private own(): HostReport {
    const report = { ...this.collectReport(), serial: ++this.serial };
    this.store(this.peers.self, report);
    return report;
  }

  private store(member: string, report: HostReport): void {
    if (report.serial < (this.reports.get(member)?.serial ?? 0)) return;
    // A guest may not host this pool's services, so any consent or workers that it reports are ignored.
    const isGuest = member !== this.peers.self && this.peers.network.isGuest(member);
    this.reports.set(member, isGuest ? { ...report, owners: [], workers: [] } : report);
    this.changes.note();
  }
}
