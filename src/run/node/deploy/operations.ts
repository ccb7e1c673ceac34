import { badRequest, MemCloudError, notFound, unavailable } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { formatDuration, HOUR, SECOND } from '../../../base/units.js';
import type { ArgumentsOf } from '../../../protocol/commands.js';
import type { QueueStatus, ServiceStatus } from '../../../protocol/services.js';
import type { ServiceCatalog } from '../cluster/catalog.js';
import type { Changes } from '../cluster/changes.js';
import type { Peers } from '../cluster/peers.js';
import type { RegisteredWorker, WorkerRegistry } from '../cluster/worker-registry.js';
import { type Deployment, newId } from '../model/deployment.js';
import { emptyRecord, failureOf, rangeOf } from '../model/record.js';
import type { BuildResult, Deployer } from './deployer.js';
import { explainShortage } from './planner.js';
import { obstacleTo, statusOf } from './status.js';

/** How long `deploy`, `rollback` and `scale` wait for new workers to be ready, and then for old ones to stop. */
const ROLLOUT_TIMEOUT_MS = 1 * HOUR;
const SETTLE_TIMEOUT_MS = 2 * SECOND;

/** The commands that users run on services. A change resolves once it is in effect on the reachable members. */
export class ServiceOperations {
  constructor(
    private readonly peers: Peers,
    private readonly catalog: ServiceCatalog,
    private readonly registry: WorkerRegistry,
    private readonly changes: Changes,
    private readonly deployer: Deployer,
  ) {}

  async list(): Promise<ServiceStatus[]> {
    await this.registry.refresh();
    return this.names().map((name) => this.describe(name));
  }

  /** Brings `lastKnown` up to date. If there are no services, it makes no calls. */
  async refresh(): Promise<void> {
    if (this.names().length > 0) await this.registry.refresh();
  }

  /** Every service with its queue, as the members last reported them. */
  lastKnown(): (ServiceStatus & { queue: QueueStatus })[] {
    return this.names().map((name) => {
      const { peakLoad, ...queue } = this.registry.queue(name);
      return { ...this.describe(name), queue };
    });
  }

  async status(name: string): Promise<ServiceStatus> {
    await this.registry.refresh();
    return this.describe(name);
  }

  async queue(name: string): Promise<QueueStatus> {
    this.catalog.get(name);
    await this.registry.refresh();
    const { depth, inFlight, oldestMs } = this.registry.queue(name);
    return { depth, inFlight, oldestMs };
  }

  async deploy(request: ArgumentsOf<'Deploy'>): Promise<ServiceStatus> {
    this.requireFullMember('deploy');
    return this.deployer.build(request, (built: BuildResult) => {
      if ('deployment' in built) return this.rollOut(built.deployment, request.workers === undefined);
      const name = request.name ?? request.likely_name;
      if (name === undefined) throw new MemCloudError('HANDLER_FAILED', built.error);
      return this.noteFailure(name, built.error, built.id);
    });
  }

  async noteFailure(name: string, error: string, id = newId()): Promise<ServiceStatus> {
    this.requireFullMember('deploy');
    await this.catalog.change(name, { failure: failureOf(id, error) });
    // The service's status may describe a concurrent deploy, so this deploy's outcome overrides it.
    return { ...(await this.status(name)), state: 'FAILED', latestDeploymentId: id, error };
  }

  async rollBack(name: string): Promise<ServiceStatus> {
    this.requireFullMember('roll a service back');
    const { previous } = this.catalog.get(name);
    if (!previous)
      throw badRequest(`${name} has no earlier version that served. \`memrun deploy\` makes a new one.`);
    if (this.registry.hostsFor(previous).length === 0) throw unavailable(explainShortage(previous, []));
    return this.rollOut(previous, true);
  }

  async scale(name: string, workers: number | undefined): Promise<ServiceStatus> {
    const { catalog, registry, changes } = this;
    this.requireFullMember('scale a service');
    const { active, candidate } = catalog.get(name);
    if (!active && !candidate) throw badRequest(`${name} has no version that works. Deploy one first.`);
    await catalog.change(name, { workers: workers ?? null, keepsWorkers: true });
    const isReached = (): boolean => {
      const record = catalog.peek(name);
      if (!record.active || record.candidate) return !record.candidate;
      const { minWorkers, maxWorkers } = rangeOf(record, record.active);
      const live = registry.workers(name).filter(({ state }) => state !== 'draining');
      if (record.workers === 0) return live.length === 0 || registry.queue(name).peakLoad > 0;
      const ready = live.filter(({ state }) => state === 'ready').length;
      if (live.length > maxWorkers) return false;
      return ready >= minWorkers || obstacleTo(record.active, registry) !== undefined;
    };
    await changes.until(isReached, ROLLOUT_TIMEOUT_MS);
    return this.settled(name);
  }

  async delete(name: string): Promise<void> {
    this.requireFullMember('delete a service');
    this.catalog.get(name);
    await this.catalog.change(name, emptyRecord(name));
    await this.changes.until(() => this.registry.workers(name).length === 0, SETTLE_TIMEOUT_MS);
  }

  /** Drains one worker. It finishes its running requests, and the supervisor starts a replacement. */
  async deleteWorker(name: string, wanted: string): Promise<void> {
    this.requireFullMember('stop a worker');
    this.catalog.get(name);
    const spellings = ['', 'worker-'].map((prefix) => prefix + wanted.trim().toLowerCase());
    const worker = this.registry.workers(name).find(({ id }) => spellings.includes(id));
    if (!worker) throw notFound(`${name} has no worker ${quote(wanted)}. \`memrun servers\` lists them.`);
    await this.peers.call(worker.node, 'retire', { workerId: worker.id });
    await this.untilAll(name, ({ id }) => id !== worker.id);
  }

  private async rollOut(candidate: Deployment, mayKeepScale: boolean): Promise<ServiceStatus> {
    const { catalog, changes } = this;
    const { id, spec } = candidate;
    const { name } = spec;
    const before = catalog.peek(name).active?.spec;
    const keepsWorkers =
      mayKeepScale && before?.minWorkers === spec.minWorkers && before.maxWorkers === spec.maxWorkers;
    await catalog.change(name, { candidate, keepsWorkers, failure: null });
    if (!(await changes.until(() => catalog.peek(name).candidate?.id !== id, ROLLOUT_TIMEOUT_MS))) {
      const message = `${name} is still DEPLOYING after ${formatDuration(ROLLOUT_TIMEOUT_MS)}. See \`memrun status ${name}\`.`;
      throw new MemCloudError('TIMEOUT', message);
    }
    const { active, failure } = catalog.peek(name);
    if (active?.id !== id && failure?.deploymentId !== id)
      throw unavailable(`${name} was deleted or deployed again before this version was ready.`);
    await catalog.broadcast(name);
    const state =
      active?.id === id
        ? { state: 'READY' as const, error: null }
        : { state: 'FAILED' as const, error: failure?.error ?? null };
    return { ...(await this.settled(name)), ...state, latestDeploymentId: id };
  }

  /** Returns the status once draining and outdated workers have stopped, or after SETTLE_TIMEOUT_MS. */
  private async settled(name: string): Promise<ServiceStatus> {
    const isActive = (id: string): boolean => id === this.catalog.peek(name).active?.id;
    await this.untilAll(name, ({ state, deploymentId }) => state !== 'draining' && isActive(deploymentId));
    return this.status(name);
  }

  private untilAll(name: string, holds: (worker: RegisteredWorker) => boolean): Promise<boolean> {
    return this.changes.until(() => this.registry.workers(name).every(holds), SETTLE_TIMEOUT_MS);
  }

  private names(): string[] {
    const drafted = [...this.deployer.drafts.values()].filter((name) => name !== undefined);
    return [...new Set([...this.catalog.all().map(({ name }) => name), ...drafted])].sort();
  }

  private describe(name: string): ServiceStatus {
    const [draftId] = [...this.deployer.drafts].findLast(([, service]) => service === name) ?? [];
    const record = draftId === undefined ? this.catalog.get(name) : this.catalog.peek(name);
    return statusOf(record, this.registry, (node) => this.peers.network.nameOf(node), draftId);
  }

  private requireFullMember(action: string): void {
    if (this.peers.isGuest)
      throw new MemCloudError(
        'UNAUTHORIZED',
        `This node is a guest, and a guest cannot ${action}. Ask a member for \`memcli invite\`.`,
      );
  }
}
