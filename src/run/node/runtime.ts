/**
 * The part of a node that runs services. Each subfolder may import only those listed before it:
 *
 * - model/ defines the data that members store and exchange: deployments, service records, reports and jobs.
 * - cluster/ has the RPCs, and replicates the service catalog and the members' reports on their workers.
 * - hosting/ runs this node's worker processes, with their code, request queues and logs.
 * - deploy/ builds deployments and, on a service's leader, decides where its workers start and stop.
 * - routing/ picks a worker on any member for each request, and sends the request there.
 * - jobs/ stores submitted requests on two members, and retries them until they finish.
 */
import { join } from 'node:path';
import { systemClock, TICK_MS, untilAlignedTick } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { Caches } from '../../cache/caches.js';
import type { Identity } from '../../p2p/membership/identity.js';
import type { Mesh } from '../../p2p/mesh.js';
import type { StateFolder } from '../../platform/state-folder.js';
import { CONTACT_AT_START_MS } from '../../pool/cluster/terms.js';
import { CACHE_CALL_OPTIONS } from './cluster/calls.js';
import { ServiceCatalog } from './cluster/catalog.js';
import { Changes } from './cluster/changes.js';
import { Payloads } from './cluster/payloads.js';
import { Peers } from './cluster/peers.js';
import { Storage } from './cluster/storage.js';
import { WorkerRegistry } from './cluster/worker-registry.js';
import { Deployer } from './deploy/deployer.js';
import { ServiceOperations } from './deploy/operations.js';
import { rankFor, Supervisor } from './deploy/supervisor.js';
import { Bundles } from './hosting/bundles.js';
import { type AcceptedMembers, ServiceConsent } from './hosting/consent.js';
import { Host } from './hosting/host.js';
import { LogBuffer } from './hosting/log-buffer.js';
import { Warming } from './hosting/warming.js';
import { Jobs } from './jobs/jobs.js';
import { deploymentsIn } from './model/record.js';
import { RequestRouter } from './routing/router.js';

/** How long a stopping node lets running requests finish. memcli's STOP_TIMEOUT_MS must be longer than this. */
const STOP_WORKERS_MS = 10 * SECOND;
/** How often members report their load to each other while any service has requests. */
const BUSY_TICK_MS = 250;

export interface RuntimeOptions {
  readonly home: StateFolder;
  readonly settings: {
    readonly name: string;
    readonly 'worker-memory': number;
    readonly 'accept-services': AcceptedMembers;
  };
  readonly identity: Identity;
  readonly mesh: Mesh;
  readonly log: Log;
}

/** Creates and connects the parts. With no services, it has no timer, no database and no traffic. */
export class Runtime {
  readonly peers: Peers;
  readonly catalog: ServiceCatalog;
  readonly router: RequestRouter;
  readonly jobs: Jobs;
  readonly operations: ServiceOperations;
  private readonly log: Log;
  private readonly storage: Storage;
  private readonly changes = new Changes();
  private readonly payloads: Payloads;
  private readonly caches: Caches;
  private readonly registry: WorkerRegistry;
  private readonly host: Host;
  private readonly deployer: Deployer;
  private readonly supervisor: Supervisor;
  private phase: 'starting' | 'serving' | 'stopping' | 'stopped' = 'starting';
  private timer: NodeJS.Timeout | undefined;
  /** A fingerprint of the state for which the bundles on disk were last tidied. */
  private tidiedFor: string | undefined;

  /** The runtime must be constructed before the mesh makes its first link, or it would miss that member. */
  constructor({ home, settings, identity, mesh, log }: RuntimeOptions) {
    const { changes } = this;
    this.log = log;
    const storage = (this.storage = new Storage(home.run));
    const peers = (this.peers = new Peers(mesh));
    const payloads = (this.payloads = new Payloads(peers));
    const catalog = (this.catalog = new ServiceCatalog(storage, peers, changes));
    const registry: WorkerRegistry = (this.registry = new WorkerRegistry(peers, changes, () => ({
      ...host.report(),
      backlogs: [...router.backlogs(), ...jobs.runner.backlogs()],
    })));
    const caches = (this.caches = new Caches({
      folder: join(home.run, 'cache'),
      env: process.env,
      log,
      peers: {
        self: peers.self,
        rank: (service, key) => rankFor(key.slice(0, 1024), this.hostsOf(service)),
        call: (to, channel, method, args) =>
          Promise.resolve(peers.callNow(to, 'cache', { method, args }, CACHE_CALL_OPTIONS[channel])),
      },
    }));
    const [logs, warming] = [new LogBuffer(), new Warming(peers, caches)];
    const bundles = new Bundles(join(home.run, 'deployments'), peers, payloads);
    const resources = { socket: home.socket, bundles, caches, warming, logs };
    const host: Host = (this.host = new Host({
      ...{ self: peers.self, budgetBytes: settings['worker-memory'], catalog, payloads, resources },
      consent: new ServiceConsent(settings['accept-services'], mesh.membership, storage, log),
      publish: () => registry.publish(),
    }));
    const cluster = { peers, payloads, storage, catalog, registry, changes };
    const router: RequestRouter = (this.router = new RequestRouter({ ...cluster, host }));
    const isInService = (): boolean => this.phase === 'serving';
    const jobs: Jobs = (this.jobs = new Jobs({ ...cluster, router, isInService }));
    this.deployer = new Deployer(identity, settings.name, resources);
    this.operations = new ServiceOperations(peers, catalog, registry, changes, this.deployer);
    this.supervisor = new Supervisor(peers, catalog, registry);

    catalog.onDeleted = (service) => {
      for (const part of [caches, logs, warming]) part.drop(service);
    };
    changes.listen(() => this.review());
    peers.serve({
      ...{ ...catalog.handlers(), ...registry.handlers(), ...host.handlers(), ...jobs.handlers() },
      ...{ ...payloads.handlers(), ...logs.handlers(), ...warming.handlers() },
      cache: ({ method, args }, from) => caches.answer(from, method, args),
    });
    mesh.watch({
      linked: (member) => {
        for (const part of [catalog, registry, jobs]) part.linked(member);
      },
      unlinked: (member) => {
        for (const part of [registry, caches]) part.unlinked(member);
      },
    });
  }

  /** Waits briefly for the other members' reports before serving, because they may already run the workers. */
  start(): void {
    const { peers, registry, changes } = this;
    registry.publish();
    const isKnown = (id: string): boolean => registry.members().includes(id) || peers.network.isDown(id);
    const hasHeardAll = (): boolean => peers.network.listed().every(isKnown);
    void changes.until(hasHeardAll, CONTACT_AT_START_MS).then(() => {
      if (this.phase === 'starting') this.phase = 'serving';
      changes.note();
    });
  }

  /** Gives running requests STOP_WORKERS_MS to finish. Queued requests are rerouted to other members' workers. */
  async stop(): Promise<void> {
    const { host, changes } = this;
    this.phase = 'stopping';
    host.close();
    const isIdle = (): boolean => host.workers.size === 0 && this.router.isIdle && this.jobs.runner.isIdle;
    await changes.until(isIdle, STOP_WORKERS_MS);
    for (const worker of host.workers.values()) worker.stop('Stopped: its node is stopping.');
    await changes.until(() => host.workers.size === 0, TICK_MS);
    this.phase = 'stopped';
    clearTimeout(this.timer);
    await this.caches.close();
    this.storage.close();
  }

  private hostsOf(service: string): string[] {
    const hosts = this.registry.nodesFor(deploymentsIn(this.catalog.peek(service)));
    return [...new Set([this.peers.self, ...hosts])];
  }

  private review(): void {
    const { catalog, registry, host, jobs } = this;
    if (this.phase === 'stopped') return;
    const services = catalog.all();
    if (services.length + host.workers.size > 0 || !jobs.store.isEmpty || this.phase !== 'serving')
      this.timer ??= setTimeout(
        () => this.tick(),
        untilAlignedTick(systemClock, registry.isIdle ? TICK_MS : BUSY_TICK_MS),
      );
    host.enforce();
    if (this.phase !== 'serving') return;
    this.supervisor.review();
    jobs.review();

    const { drafts } = this.deployer;
    const versions = services.map(({ stamp, step }) => [stamp, step]);
    const inputs = [versions, registry.members(), ...drafts.keys(), ...host.workers.keys()].join();
    // While this node is a guest, the other pool's records can hide its own services, whose bundles must be kept.
    if (inputs !== this.tidiedFor && !this.peers.isGuest) host.tidyBundles(drafts.keys());
    this.tidiedFor = inputs;
  }

  private tick(): void {
    this.timer = undefined;
    this.changes.note();
    try {
      this.catalog.endVisitIfOver();
      this.router.rebalanceQueues();
      this.registry.publish();
      for (const { queue } of this.host.workers.values()) queue.peakLoad = queue.inFlight + queue.queued;
      this.supervisor.tick();
      this.payloads.expire();
      this.jobs.store.expire();
    } catch (error) {
      this.log.warn(`Upkeep of the services failed: ${messageOf(error)}`);
    }
  }
}
