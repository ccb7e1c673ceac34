import { messageOf } from '../../base/errors.js';
import type { Membership } from '../membership/membership.js';
import type { Handshake } from '../pairing/handshake.js';
import { formatAddress, type HostPort } from '../transport/addresses.js';
import type { Redialer } from './redialer.js';

const MAX_DISCOVERED_PEERS = 256;

const HANDSHAKE_AGAIN_MS = 30_000;
const RETRY_MS = 1000;

export interface DiscoveredPeer {
  readonly id: string;
  name: string | undefined;
  /** Why it is not listed as a pairing request, if the handshake failed or was rejected. */
  problem: string | undefined;
  nextHandshakeAt: number;
}

/** Acts on the nodes that mDNS finds: it redials a member, and starts a handshake with a stranger. */
export class DiscoveredPeers {
  private readonly peers = new Map<string, DiscoveredPeer>();

  constructor(
    private readonly membership: Membership,
    private readonly handshake: Handshake,
    private readonly redialer: Redialer,
  ) {}

  all(): DiscoveredPeer[] {
    return [...this.peers.values()];
  }

  found(id: string, at: HostPort): void {
    const { membership } = this;
    const address = formatAddress(at);
    if (membership.devices().includes(id)) {
      // Anyone can claim a member's ID in a packet, so this address must not displace one that has worked.
      const contact = membership.contactOf(id);
      if (!contact.addresses.includes(address)) membership.addAddresses(id, [address], 'last');
      this.redialer.retryNow(id);
    }
    const isUnwanted = membership.isDenied(id) || membership.memberList.recordOf(id) !== undefined;
    if (isUnwanted || membership.guestSession || membership.devices().includes(id)) return;

    const key = `${id} ${address}`;
    const peer = this.peers.get(key) ?? this.add(key, id);
    if (peer && performance.now() >= peer.nextHandshakeAt) void this.contact(peer, address);
  }

  private add(key: string, id: string): DiscoveredPeer | undefined {
    if (this.peers.size >= MAX_DISCOVERED_PEERS) {
      const stale = [...this.peers].find(([, { nextHandshakeAt }]) => nextHandshakeAt < performance.now());
      if (!stale) return undefined;
      this.peers.delete(stale[0]);
    }
    const peer = { id, name: undefined, problem: undefined, nextHandshakeAt: 0 };
    this.peers.set(key, peer);
    return peer;
  }

  private async contact(peer: DiscoveredPeer, address: string): Promise<void> {
    peer.nextHandshakeAt = performance.now() + HANDSHAKE_AGAIN_MS;
    try {
      const { theirs, rejection } = await this.handshake.run(peer.id, [address], { discovering: true });
      peer.name = theirs.name;
      peer.problem = rejection?.message;
      if (rejection?.reason === 'denied') peer.nextHandshakeAt = Infinity;
    } catch (error) {
      peer.problem = messageOf(error);
      peer.nextHandshakeAt = performance.now() + RETRY_MS;
    }
  }
}
