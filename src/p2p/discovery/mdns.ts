import type { RemoteInfo } from 'node:dgram';
import { BlockList } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import multicastDns from 'multicast-dns';
import { deferred } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Discovery } from '../../protocol/reports.js';
import { isNodeId } from '../membership/identity.js';
import { type HostPort, type LanInterface, lanInterfaces } from '../transport/addresses.js';

const SERVICE = '_memcloud._tcp.local';
const RECORD_TTL_S = 120;
/** RFC 6762 asks for a second between two multicasts of a record, and for queries that grow further apart. */
const MIN_INTERVAL_MS = 1000;
const MAX_QUERY_INTERVAL_MS = 60_000;
const INTERFACE_POLL_MS = 2000;

const PROBLEMS: Record<string, string> = {
  EADDRINUSE: 'another program has UDP port 5353 to itself',
  EPERM: 'a firewall on this machine stops UDP port 5353',
};

export interface MdnsOptions {
  readonly id: string;
  readonly at: HostPort;
  readonly log: Log;
  readonly onFound: (id: string, at: HostPort) => void;
}

/** Announces this node on one interface, and listens there for others. */
class Responder {
  state: 'starting' | 'working' | { problem: string } = 'starting';
  private readonly socket: multicastDns.MulticastDNS;
  private readonly subnet = new BlockList();
  private queryTimer: NodeJS.Timeout | undefined;
  private announceTimer: NodeJS.Timeout | undefined;
  private announcedAt = -Infinity;

  constructor(
    readonly lan: LanInterface,
    private readonly options: MdnsOptions,
    private readonly onSettled: () => void,
  ) {
    this.subnet.addSubnet(lan.address, lan.prefixLength);
    // Naming the interface avoids the need for a route. Binding to its address would shut multicast out.
    this.socket = multicastDns({ interface: lan.address, bind: '0.0.0.0', reuseAddr: true });
    this.socket.on('error', (error) => this.settle(error));
    this.socket.on('warning', (error) => {
      if ('syscall' in error) this.settle(error); // Other warnings are about malformed packets.
    });
    this.socket.on('ready', () => {
      if (this.state !== 'starting') return;
      this.announce();
      this.query(MIN_INTERVAL_MS);
    });
    this.socket.on('query', ({ questions }, from) => {
      if (this.isOnSubnet(from) && questions.some(({ name }) => name.toLowerCase() === SERVICE))
        this.announce();
    });
    this.socket.on('response', (response, from) => this.read(response, from));
  }

  stop(): void {
    this.state = { problem: 'it was stopped' };
    clearTimeout(this.queryTimer);
    clearTimeout(this.announceTimer);
    this.socket.destroy();
  }

  /** Records a socket operation's outcome. The responder works once a packet is sent, and fails on any error. */
  private settle(error: Error | null): void {
    if (typeof this.state !== 'string' || (!error && this.state === 'working')) return;
    this.state = error ? { problem: PROBLEMS[codeOf(error) ?? ''] ?? error.message } : 'working';
    this.onSettled();
  }

  /** Every socket on the port receives the packets of all interfaces, so each picks out those of its own subnet. */
  private isOnSubnet({ address }: RemoteInfo): boolean {
    return this.subnet.check(address);
  }

  private query(nextInMs: number): void {
    this.socket.query([{ name: SERVICE, type: 'PTR' }], (error) => this.settle(error));
    this.queryTimer = setTimeout(() => this.query(Math.min(2 * nextInMs, MAX_QUERY_INTERVAL_MS)), nextInMs);
  }

  private announce(): void {
    const { id, at } = this.options;
    const [instance, target, ttl] = [`${id}.${SERVICE}`, `${id}.local`, RECORD_TTL_S];
    const send = (): void => {
      this.announceTimer = undefined;
      this.announcedAt = performance.now();
      const additionals = [
        { type: 'SRV' as const, name: instance, ttl, data: { target, port: at.port } },
        { type: 'TXT' as const, name: instance, ttl, data: 'txtvers=1' },
        { type: 'A' as const, name: target, ttl, data: this.lan.address },
      ];
      this.socket.respond(
        { answers: [{ type: 'PTR', name: SERVICE, ttl, data: instance }], additionals },
        (error) => this.settle(error),
      );
    };
    const delayMs = Math.max(0, this.announcedAt + MIN_INTERVAL_MS - performance.now());
    this.announceTimer ??= setTimeout(send, delayMs);
  }

  /** A node is dialled at its packet's source address, so that it cannot direct dials at a third party. */
  private read({ answers, additionals }: multicastDns.ResponsePacket, from: RemoteInfo): void {
    if (!this.isOnSubnet(from)) return;
    const record = [...answers, ...additionals].find(
      ({ type, name }) => type === 'SRV' && name.endsWith(`.${SERVICE}`),
    );
    if (record?.type !== 'SRV' || record.data.port === 0) return;
    const id = record.name.slice(0, -SERVICE.length - 1);
    if (id !== this.options.id && isNodeId(id))
      this.options.onFound(id, { host: from.address, port: record.data.port });
  }
}

/** Runs DNS-SD on every LAN interface, as interfaces come and go. An interface that fails is reported and retried. */
export class Mdns {
  status: Discovery = { state: 'on', interfaces: [] };
  private readonly firstReport = deferred();
  /** Resolves once `status` is known. */
  readonly started = this.firstReport.promise;
  private readonly responders = new Map<string, Responder>();
  private readonly timer = setInterval(() => this.followInterfaces(), INTERFACE_POLL_MS);

  constructor(private readonly options: MdnsOptions) {
    this.followInterfaces();
  }

  stop(): void {
    clearInterval(this.timer);
    for (const responder of this.responders.values()) responder.stop();
    this.responders.clear();
  }

  private followInterfaces(): void {
    const lans = new Map(
      lanInterfaces(this.options.at.host).map((lan) => [`${lan.name} ${lan.address}`, lan]),
    );
    for (const [key, responder] of this.responders) {
      if (lans.has(key) && typeof responder.state === 'string') continue;
      responder.stop();
      this.responders.delete(key);
    }
    for (const [key, lan] of lans) {
      if (!this.responders.has(key))
        this.responders.set(key, new Responder(lan, this.options, () => this.report()));
    }
    this.report();
  }

  private report(): void {
    const responders = [...this.responders.values()];
    if (responders.some(({ state }) => state === 'starting')) return;
    const interfaces = responders
      .filter(({ state }) => state === 'working')
      .map(({ lan }) => `${lan.name} (${lan.address})`);
    const [failed] = responders.flatMap(({ state }) => (typeof state === 'string' ? [] : [state.problem]));
    const reason = failed ?? 'this machine has no network interface with an IPv4 address';
    const status: Discovery =
      interfaces.length > 0 ? { state: 'on', interfaces } : { state: 'failed', reason };
    this.firstReport.resolve();
    if (isDeepStrictEqual(status, this.status)) return;
    this.status = status;
    const { log } = this.options;
    if (status.state === 'on') log.info(`mDNS is looking for other nodes on ${interfaces.join(', ')}.`);
    else log.warn(`mDNS could not start: ${reason}. The node runs on; pair it with \`memcli invite\`.`);
  }
}
