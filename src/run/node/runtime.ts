import { join } from 'node:path';
import { systemClock, TICK_MS, untilAlignedTick } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { Caches } from '../../cache/caches.js';
import type { Identity } from '../../p2p/membership/identity.js';
import type { Mesh } from '../../p2p/mesh.js';
import type { StateFolder } from '../../platform/state-folder.js';
import { CONTACT_AT_START_MS } from '../../pool/cluster/partition-table.js';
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

/** How long a node that stops lets requests finish. It is shorter than STOP_TIMEOUT_MS. */
const STOP_WORKERS_MS = 10 * SECOND;
/** How often members tell each other of their load while there is any. */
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

/** Wires memrun's part of a node together. With no services it has no timer, no database and no traffic. */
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
  /** What the bundles on disk were last brought in line with. */
  private tidiedFor: string | undefined;

  /** It must be made before the first link is. */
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
        call: (to, channel, method, args) => peers.call(to, 'cache', { method, args }, channel),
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
    const router: RequestRouter = (this.router = new RequestRouter({
      peers,
      catalog,
      registry,
      changes,
      host,
      payloads,
    }));
    const isInService = (): boolean => this.phase === 'serving';
    const jobs: Jobs = (this.jobs = new Jobs({
      peers,
      payloads,
      storage,
      catalog,
      registry,
      router,
      changes,
      isInService,
    }));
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

  /** The other members may be running what this node last knew of, so it waits a moment to hear from them. */
  start(): void {
    const { peers, registry, changes } = this;
    registry.publish();
    const hasHeardAll = (): boolean =>
      peers.network
        .listed()
        .every((member) => registry.members().includes(member) || peers.network.isDown(member));
    void changes.until(hasHeardAll, CONTACT_AT_START_MS).then(() => {
      if (this.phase === 'starting') this.phase = 'serving';
      changes.note();
    });
  }

  /** Lets the requests that are under way here finish, for a while. Those that wait go to other members' workers. */
  async stop(): Promise<void> {
    const { host, changes } = this;
    this.phase = 'stopping';
    host.close();
    await changes.until(
      () => host.workers.size === 0 && this.router.isIdle && this.jobs.runner.isIdle,
      STOP_WORKERS_MS,
    );
    for (const worker of host.workers.values()) worker.stop('Stopped: its node is stopping.');
    await changes.until(() => host.workers.size === 0, TICK_MS);
    this.phase = 'stopped';
    clearTimeout(this.timer);
    await this.caches.close();
    this.storage.close();
  }

  private hostsOf(service: string): string[] {
    const deployments = deploymentsIn(this.catalog.peek(service)).filter((one) => one !== null);
    const hosts = deployments.flatMap((deployment) => this.registry.hostsFor(deployment));
    return [...new Set([this.peers.self, ...hosts.map(({ node }) => node)])];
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
    const inputs = [
      services.map(({ stamp, step }) => [stamp, step]),
      registry.members(),
      ...drafts.keys(),
      ...host.workers.keys(),
    ].join();
    // A guest's own services are hidden behind its host's, and their bundles must stay.
    if (inputs !== this.tidiedFor && !this.peers.network.isGuest(this.peers.self))
      host.tidyBundles(drafts.keys());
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
