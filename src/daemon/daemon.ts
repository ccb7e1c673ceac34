/**
 * Wires a node together: the store, the pool, the mesh, memrun, and the listeners for local clients.
 *
 * A client speaks one of three dialects. `commands/` serves the command table as MessagePack or JSON lines, `redis/`
 * serves the Redis protocol on the same sockets, and `http/` serves the HTTP API and the dashboard. `handlers/`
 * implements the command table, and `clients/` has the connection state and backpressure that the dialects share.
 * `config/` resolves the settings, `metrics/` counts activity and exchanges it with other members, `paging/` keeps the
 * pages of `memcli run` in the pool, `near-cache/` tells clients which of their cached values are still current, and
 * `pressure/` shrinks the node when its machine is short of memory.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred } from '../base/async.js';
import { systemClock as clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { Administration } from '../p2p/administration.js';
import { Mdns } from '../p2p/discovery/mdns.js';
import { type Identity, loadIdentity } from '../p2p/membership/identity.js';
import { TrustFile } from '../p2p/membership/trust-file.js';
import { Mesh } from '../p2p/mesh.js';
import { Pairing } from '../p2p/pairing.js';
import { parseToken } from '../p2p/pairing/invites.js';
import { isLoopback } from '../p2p/transport/addresses.js';
import { MemorySensor } from '../platform/memory-sensor.js';
import type { StateFolder } from '../platform/state-folder.js';
import { Pool } from '../pool/pool.js';
import type { NodeInfo } from '../protocol/reports.js';
import { LOCAL_PROTOCOL_VERSION, VERSION } from '../protocol/version.js';
import { Runtime } from '../run/node/runtime.js';
import { Store } from '../store/store.js';
import type { SharedState } from './clients/connection.js';
import { loadToken } from './clients/token.js';
import { clockFile } from './clock-file.js';
import type { Settings } from './config/settings.js';
import { dashboardHandlers } from './handlers/dashboard.js';
import type { HandlerDeps, Handlers } from './handlers/handler.js';
import { memberHandlers } from './handlers/members.js';
import { nodeHandlers } from './handlers/node.js';
import { ownReport } from './handlers/overview.js';
import { pagingHandlers } from './handlers/paging.js';
import { serviceHandlers } from './handlers/services.js';
import { streamHandlers } from './handlers/streams.js';
import { valueHandlers } from './handlers/values.js';
import type { HttpServer } from './http/server.js';
import { Listeners } from './listeners.js';
import { startMaintenance } from './maintenance.js';
import { Activity } from './metrics/activity.js';
import { ReportExchange } from './metrics/report-exchange.js';
import { NearCachePublisher } from './near-cache/publisher.js';
import { Pagers } from './paging/pagers.js';
import { openTransport } from './port.js';
import { PressureWatch } from './pressure/watch.js';

/** One running node. It is also the object that the handlers get as their dependencies. */
export class Daemon implements HandlerDeps {
  readonly store: Store;
  readonly pool: Pool;
  readonly runtime: Runtime;
  readonly pagers: Pagers;
  readonly nearCaches: NearCachePublisher;
  readonly pairing: Pairing;
  readonly administration: Administration;
  readonly activity: Activity;
  readonly reports: ReportExchange;
  readonly token: string;
  readonly stopRequested = deferred();
  private readonly shared: SharedState;
  private readonly handlers: Handlers;
  private readonly listeners: Listeners;
  private readonly stopMaintenance: () => void;
  private readonly pressure: PressureWatch;
  private mdns: Mdns | undefined;
  private http: HttpServer | undefined;
  private httpOpened: Promise<HttpServer> | undefined;

  private constructor(
    home: StateFolder,
    readonly settings: Settings,
    identity: Identity,
    readonly mesh: Mesh,
    private readonly log: Log,
  ) {
    const { random } = Math;
    const allowanceOf = (writer: string): number => mesh.membership.allowanceOf(writer);
    this.store = new Store({ limitBytes: settings.memory, allowanceOf, clock, random });
    const clockOffset = clockFile(home.clock, log);
    this.pool = new Pool({ store: this.store, network: mesh, clock, clockOffset, random, log });
    this.nearCaches = new NearCachePublisher(home.counters, this.pool, log);
    this.pool.start();
    this.runtime = new Runtime({ home, settings, identity, mesh, log });
    this.pagers = new Pagers(this.pool, home.pages, log);
    this.pairing = new Pairing(mesh);
    this.administration = new Administration(mesh);
    const { catalog, router } = this.runtime;
    this.activity = new Activity((service) => catalog.all().some(({ name }) => name === service));
    router.onEnded = (service, ms, hasFailed) => this.activity.meterOf(service).add(ms, hasFailed);
    this.reports = new ReportExchange(mesh, {
      own: () => ownReport(this),
      usageOf: (member) => this.pool.usageOf(member),
    });
    this.token = loadToken(home.token);
    this.handlers = {
      ...valueHandlers(this),
      ...streamHandlers(this),
      ...memberHandlers(this),
      ...serviceHandlers(this),
      ...pagingHandlers(this),
      ...nodeHandlers(this),
      ...dashboardHandlers(this),
    };
    this.shared = { log, partialRequestBytes: 0 };
    this.listeners = new Listeners(this.shared, this.handlers, this);
    this.stopMaintenance = startMaintenance(this.store);
    this.pressure = new PressureWatch(new MemorySensor(), this.store, this.pool, log);
    this.pressure.start();
  }

  /** The caller must hold the lock on the state folder, and must end the process if this fails. */
  static async start(home: StateFolder, settings: Settings, log: Log): Promise<Daemon> {
    const { name, memory: limitBytes, join } = settings;
    const inviter = join === undefined ? '' : parseToken(join).host;
    const trustFile = new TrustFile(home.trust);
    const identity = loadIdentity(home.identity);
    const transport = await openTransport(home, settings, identity);
    const mesh = new Mesh({ identity, trustFile, transport, name, limitBytes, log });
    const daemon = new Daemon(home, settings, identity, mesh, log);
    try {
      if (settings['rpc-port'] !== undefined) await daemon.listeners.openPort(settings['rpc-port']);
      if (settings['http-port'] !== undefined) await daemon.openHttp();
      await daemon.listeners.openSocket(home.cacheSocket, 'cache');
      await daemon.listeners.openSocket(home.socket);
      await mesh.start();
      daemon.runtime.start();
      daemon.pagers.start();
      // An invite token stays in a system service's command line after use, so a member does not join again.
      if (join !== undefined && !mesh.membership.memberList.isTrusted(inviter))
        await daemon.pairing.join(join, undefined);
      await daemon.startDiscovery();
      return daemon;
    } catch (error) {
      await daemon.stop();
      throw error;
    }
  }

  info(): NodeInfo {
    const { self, transport, membership } = this.mesh;
    const reason = this.settings.mdns
      ? 'the node listens on loopback only'
      : 'it is turned off, by --no-mdns or the mdns setting';
    return {
      running: true,
      pid: process.pid,
      id: self.id,
      name: self.name,
      port: transport.at.port,
      version: VERSION,
      protocol: LOCAL_PROTOCOL_VERSION,
      addresses: transport.addresses(),
      rpcPort: this.listeners.rpcPort ?? null,
      httpPort: this.http?.port ?? null,
      limitBytes: self.limitBytes,
      discovery: this.mdns?.status ?? { state: 'off', reason },
      guestOf: membership.guestSession ? membership.nameOf(membership.guestSession.host) : null,
    };
  }

  /** Starts the HTTP server on the first call. The server stays open until the node stops. */
  openHttp(): Promise<HttpServer> {
    return (this.httpOpened ??= this.startHttp().catch((error: unknown) => {
      this.httpOpened = undefined;
      throw error;
    }));
  }

  async stop(): Promise<void> {
    await this.runtime.stop();
    await nextTurn(); // Lets the last replies be written.
    this.nearCaches.stop();
    this.listeners.close();
    this.http?.close();
    this.mdns?.stop();
    this.stopMaintenance();
    this.pressure.stop();
    this.pool.stop();
    await this.mesh.stop();
  }

  private async startHttp(): Promise<HttpServer> {
    const { HttpServer } = await import('./http/server.js');
    const server = new HttpServer(this, this.shared, this.handlers);
    await server.listen(this.settings['http-port'] ?? 0);
    this.activity.startTiming();
    this.log.info(`The HTTP API is at ${server.url}.`);
    return (this.http = server);
  }

  private async startDiscovery(): Promise<void> {
    const { self, transport, discoveredPeers } = this.mesh;
    if (!this.settings.mdns || isLoopback(this.settings.host)) return;
    this.mdns = new Mdns({
      id: self.id,
      at: transport.at,
      log: this.log,
      onFound: (id, at) => discoveredPeers.found(id, at),
    });
    await this.mdns.started;
  }
}
