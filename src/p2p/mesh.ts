import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { VERSION } from '../protocol/version.js';
import { DiscoveredPeers } from './discovery/discovered-peers.js';
import { Gossip } from './discovery/gossip.js';
import { Redialer } from './discovery/redialer.js';
import { DirectLinks } from './links/direct-links.js';
import type { Link } from './links/link.js';
import { Links, type LinksOwner } from './links/links.js';
import { Relay } from './links/relay.js';
import { type Tick, Ticker } from './links/ticker.js';
import { relayOf } from './links/tunnel.js';
import type { Identity } from './membership/identity.js';
import { Membership } from './membership/membership.js';
import type { LinkHello } from './membership/messages.js';
import type { TrustFile } from './membership/trust-file.js';
import { Consent } from './pairing/consent.js';
import { Handshake } from './pairing/handshake.js';
import { OutgoingRequests } from './pairing/outgoing-requests.js';
import { CAPABILITIES, type Capability } from './rpc/capabilities.js';
import { Dispatcher } from './rpc/dispatcher.js';
import {
  type PeerCallOptions,
  type LinkListener,
  LinkLost,
  type Member,
  type Network,
  type UnlinkCause,
} from './rpc/network.js';
import { formatAddress, usableAddresses } from './transport/addresses.js';
import { remoteHost, type Transport } from './transport/transport.js';

export interface MeshOptions {
  readonly identity: Identity;
  readonly trustFile: TrustFile;
  readonly transport: Transport;
  readonly name: string;
  readonly limitBytes: number;
  readonly log: Log;
  /** What this node announces. The default is all that this release has. */
  readonly capabilities?: readonly Capability[];
}

/**
 * Keeps a link to every member, and keeps every member's copy of the member list the same. Its parts are:
 *
 * - transport: encrypted, authenticated connections, from libp2p
 * - membership: this node's key, and the signed list of who belongs to the pool
 * - rpc: calls between members, and the `Network` interface that the rest of the node sees
 * - links: one long-lived link to each member, over TLS, libp2p or a relay
 * - pairing: the handshake, and the consent that admits a device
 * - discovery: finding devices by mDNS and gossip, and redialling them
 */
export class Mesh implements Network, LinksOwner {
  readonly self: Member;
  readonly dispatcher: Dispatcher;
  readonly transport: Transport;
  readonly membership: Membership;
  readonly consent: Consent;
  readonly links: Links;
  readonly handshake: Handshake;
  readonly redialer: Redialer;
  readonly gossip: Gossip;
  readonly outgoingRequests: OutgoingRequests;
  readonly discoveredPeers: DiscoveredPeers;
  private readonly relay: Relay;
  private readonly directLinks: DirectLinks;
  private readonly log: Log;
  private readonly listeners: LinkListener[] = [];
  private readonly ticker = new Ticker((tick) => this.tick(tick));

  constructor(options: MeshOptions) {
    const { identity, trustFile, transport, name, limitBytes, log } = options;
    this.transport = transport;
    this.log = log;
    const now = (): number => Date.now();
    const links = (this.links = new Links(this, transport));
    const linkedBoot = (id: string): string | undefined => links.get(id)?.boot;
    const membership = new Membership({ identity, name, file: trustFile, log, now, linkedBoot });
    this.membership = membership;
    const capabilities = new Set(options.capabilities ?? CAPABILITIES);
    this.self = { id: identity.id, name, limitBytes, boot: membership.boot, capabilities };
    const { port } = transport.at;
    this.dispatcher = new Dispatcher(name);
    const onListChanged = (): void => this.listChanged();
    const consent = (this.consent = new Consent({ membership, log, now, port, onListChanged }));
    const handshake = (this.handshake = new Handshake(transport, membership, consent, links));
    const relay = (this.relay = new Relay(transport, links));
    this.directLinks = new DirectLinks(this.self, links);
    this.directLinks.serve(this.dispatcher, transport);
    this.redialer = new Redialer({ membership, consent, handshake, links, relay, transport });
    this.gossip = new Gossip(membership, links, this.redialer);
    this.gossip.serve(this.dispatcher, onListChanged);
    this.outgoingRequests = new OutgoingRequests(transport, consent, handshake, links);
    this.discoveredPeers = new DiscoveredPeers(membership, handshake, this.redialer);
  }

  async start(): Promise<void> {
    await this.links.listen();
    await this.relay.listen();
    await this.handshake.listen();
    this.redialer.update();
    this.ticker.start();
  }

  async stop(): Promise<void> {
    const { membership } = this;
    this.ticker.stop();
    this.redialer.stop();
    this.outgoingRequests.cancelAll();
    for (const guest of membership.ownGuests()) membership.endPass(guest);
    if (membership.guestSession) membership.endPass(membership.self);
    await this.gossip.closeAllLinks('this node is stopping');
    await this.transport.stop();
  }

  /** Sends the changed member list to all members, and closes the links that it no longer allows. */
  async publishList(): Promise<void> {
    const told = [...this.gossip.closeDisallowedLinks(), this.gossip.broadcast()];
    this.applyList();
    await Promise.all(told);
  }

  /** The name of the member that relays the link to `id`, or undefined if that link is direct. */
  relayTo(id: string): string | undefined {
    const link = this.links.get(id);
    const relay = link && relayOf(link.connection);
    return relay && this.nameOf(relay);
  }

  // Network

  peers(): Member[] {
    return this.links.all().map(({ member }) => member);
  }

  member(id: string): Member | undefined {
    return id === this.self.id ? this.self : this.links.get(id)?.member;
  }

  listed(): string[] {
    return this.membership.devices();
  }

  isDown(id: string): boolean {
    return this.redialer.isDown(id);
  }

  reconnect(): void {
    this.redialer.retryAllNow();
  }

  nameOf(id: string): string {
    return this.membership.nameOf(id);
  }

  isGuest(id: string): boolean {
    return this.membership.isGuest(id);
  }

  call(to: string, method: string, args: unknown, options?: PeerCallOptions): Promise<unknown> {
    return this.links.get(to)?.call(method, args, options) ?? Promise.reject(new LinkLost(this.nameOf(to)));
  }

  watch(listener: LinkListener): void {
    this.listeners.push(listener);
  }

  // LinksOwner

  linkHello(): LinkHello {
    const { name, limitBytes, boot, capabilities } = this.self;
    const [{ port }, addresses] = [this.transport.at, this.transport.addresses()];
    return { name, limitBytes, boot, port, addresses, capabilities: [...capabilities], release: VERSION };
  }

  mayLink(id: string, boot: string): boolean {
    return this.membership.mayLink(id, boot);
  }

  linked(link: Link, theirs: LinkHello): void {
    const { id } = link.member;
    this.noteRoute(link, theirs);
    this.outgoingRequests.linked(id, link.name);
    this.consent.forget(id);
    for (const listener of this.listeners) listener.linked?.(id);
    this.listChanged();
    void this.gossip.send(link);
  }

  moved(link: Link, theirs: LinkHello): void {
    this.noteRoute(link, theirs);
    this.listChanged();
  }

  unlinked(link: Link, cause: UnlinkCause, reason: string): void {
    this.log.info(`Disconnected from ${link.name}: ${reason}.`);
    for (const listener of this.listeners) listener.unlinked(link.member.id, cause);
    // A guest may keep its links to other members only while it has one to its host.
    queueMicrotask(() => {
      void this.gossip.closeDisallowedLinks();
      // The other members take this one to be down only once no neighbour has a link to it, so they are told at once.
      void this.gossip.broadcast();
    });
    this.directLinks.linkChanged(link.member.id);
    this.redialer.update();
    if (cause === 'dropped') this.redialer.hurry(link.member.id);
  }

  private tick(tick: Tick): number {
    for (const link of this.links.all()) link.tick(tick);
    this.redialer.watchInterfaces();
    this.transport.closeIdle();
    if (this.membership.expireGuestSessions()) this.listChanged();
    return Math.min(...this.links.all().map(({ silenceLeftMs }) => silenceLeftMs));
  }

  private noteRoute(link: Link, { name, limitBytes, port, addresses }: LinkHello): void {
    const { id } = link.member;
    const host = remoteHost(link.connection);
    const seenAt = host === undefined ? [] : [formatAddress({ host, port })];
    Object.assign(this.membership.contactOf(id), { name, limitBytes, addresses: [] });
    this.membership.addAddresses(id, [...seenAt, ...usableAddresses(addresses, host)], 'first');
    this.directLinks.linkChanged(id);
    const via = this.relayTo(id);
    this.log.info(`Connected to ${link.name} ${via ? `through ${via}` : `at ${seenAt.join()}`}.`);
  }

  private listChanged(): void {
    void this.gossip.closeDisallowedLinks();
    this.gossip.broadcastSoon();
    try {
      this.applyList();
    } catch (error) {
      this.log.warn(messageOf(error));
    }
  }

  private applyList(): void {
    for (const id of this.membership.devices()) this.consent.requests.delete(id);
    this.redialer.update();
    this.membership.save();
  }
}
