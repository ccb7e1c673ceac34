/** The commands that bring a device into the pool: `connect`, `invite`, `join` and `consent`. */
import { ignore } from '../base/async.js';
import { badRequest, MemCloudError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import type { ConnectionStatus, JoinRequest, Verdict } from '../protocol/reports.js';
import { pairingCode } from './membership/identity.js';
import type { ConsentAnswer, Hello } from './membership/messages.js';
import { findPeer, foldName, type NamedDevice, resolvePeer } from './membership/resolve-peer.js';
import type { Mesh } from './mesh.js';
import { explainRejection } from './pairing/consent.js';
import type { IncomingRequest } from './pairing/incoming-requests.js';
import { parseToken, sealProof } from './pairing/invites.js';
import type { OutgoingRequest } from './pairing/outgoing-requests.js';
import { formatAddress, isLoopback, parseAddress, resolveAddress } from './transport/addresses.js';

export function devicesOf({ membership }: Mesh): NamedDevice[] {
  return membership.devices().map((id) => ({ id, name: membership.nameOf(id) }));
}

export function requireFullMember({ membership }: Mesh, action: string): void {
  if (!membership.guestSession) return;
  throw new MemCloudError(
    'UNAUTHORIZED',
    `This node is a guest of ${membership.nameOf(membership.guestSession.host)}, and a guest cannot ${action}. ` +
      'Ask a full member, or `memcli leave` first.',
  );
}

export class Pairing {
  constructor(private readonly mesh: Mesh) {}

  /** `target` is an address or a trusted device. The same text identifies the attempt in `poll` and `cancel`. */
  connect(target: string, allowedBytes: number | undefined): ConnectionStatus {
    const { membership, outgoingRequests } = this.mesh;
    const devices = devicesOf(this.mesh);
    const isAtTarget = ({ id }: NamedDevice): boolean => membership.contactOf(id).addresses.includes(target);
    const device = findPeer(target, devices) ?? (membership.guestSession && devices.find(isAtTarget));
    const approval = { answer: 'trust' as const, allowedBytes };
    if (device) {
      const { id, addresses } = membership.contactOf(device.id);
      return this.statusOf(outgoingRequests.start(target, { id, addresses: () => addresses }, approval));
    }
    requireFullMember(this.mesh, 'admit a device');
    const endpoint = parseAddress(target);
    return this.statusOf(
      outgoingRequests.start(target, { addresses: () => resolveAddress(endpoint) }, approval),
    );
  }

  poll(target: string): ConnectionStatus {
    const outgoing = this.mesh.outgoingRequests.get(target);
    if (outgoing) return this.statusOf(outgoing);
    const msg = `This node has not been asked to connect to ${quote(target)}.`;
    return { state: 'unknown', msg, peer: null };
  }

  cancel(target: string): void {
    this.mesh.outgoingRequests.cancel(target);
  }

  invite(uses: number, ttlMs: number): string {
    requireFullMember(this.mesh, 'invite a device');
    // The token may be used on another machine, where a loopback address would mean that machine.
    const all = this.mesh.transport.addresses();
    const onLan = all.filter((address) => !isLoopback(parseAddress(address).host));
    return this.mesh.consent.invites.create(uses, ttlMs, onLan.length > 0 ? onLan : all);
  }

  async join(token: string, allowedBytes: number | undefined): Promise<ConnectionStatus> {
    const { self, outgoingRequests } = this.mesh;
    const invitation = parseToken(token);
    const { host: id, addresses } = invitation;
    if (id === self.id) throw badRequest('This node made that invite. Use it on the other machine.');
    requireFullMember(this.mesh, 'join a pool');
    const approval = { answer: 'trust' as const, allowedBytes, invite: sealProof(invitation, self.id) };
    const outgoing = outgoingRequests.start(id, { id, addresses: () => addresses }, approval);
    await outgoing.settled.promise;
    if (outgoing.state === 'connected') return this.statusOf(outgoing);
    outgoingRequests.cancel(id);
    throw new MemCloudError(outgoing.device ? 'UNAUTHORIZED' : 'UNAVAILABLE', outgoing.message);
  }

  requests(): JoinRequest[] {
    if (this.mesh.membership.guestSession) return [];
    return this.mesh.consent.requests
      .list()
      .map(({ id, at, createdAt, ...hello }) => ({
        ...this.describe(id, hello),
        address: formatAddress(at),
        createdAt,
      }));
  }

  /** Resolves once there is a link, or once the other user's consent is all that is missing. */
  async approve(peer: string, answer: ConsentAnswer): Promise<Verdict> {
    const { consent, membership, links } = this.mesh;
    const request = findPeer(peer, consent.requests.list());
    const member = request ? undefined : findPeer(peer, devicesOf(this.mesh));
    const { id, name } =
      request ?? member ?? resolvePeer(peer, membership.deniedDevices(), 'request from', 'consent');
    // If the device is a member already, another member's user admitted it first, and nothing is left to do.
    if (!member || (answer === 'trust' && membership.isGuest(id))) {
      requireFullMember(this.mesh, 'admit a device');
      if (member)
        throw badRequest(
          `${name} is a guest. To trust it for good, have it \`memcli leave\` and connect again.`,
        );
      if (request) await this.answerRequest(request, answer);
      else consent.approve(id, { answer });
      membership.save();
    }
    return { id, name: printable(name), state: links.get(id) ? 'connected' : 'waiting' };
  }

  deny(peer: string): Verdict {
    const { consent, membership, handshake } = this.mesh;
    const { id, name, at } = resolvePeer(peer, consent.requests.list(), 'request from', 'consent');
    consent.forget(id);
    membership.deny(id, name);
    // If this fails, the device learns of the denial at its next attempt.
    handshake.run(id, [formatAddress(at)], { rebuff: 'denied' }).catch(ignore);
    membership.save();
    return { id, name: printable(name), state: 'denied' };
  }

  private async answerRequest({ id, at, brings }: IncomingRequest, answer: ConsentAnswer): Promise<void> {
    const { consent, membership, outgoingRequests } = this.mesh;
    if (answer === 'allow' && brings.length > 0 && membership.devices().length > 0) {
      throw badRequest(explainRejection('two-pools', ''));
    }
    const outgoing = outgoingRequests.start(id, { id, addresses: () => [formatAddress(at)] }, { answer });
    await outgoing.settled.promise;
    if (outgoing.state !== 'failed') return;
    if (outgoing.device) throw new MemCloudError('UNAUTHORIZED', outgoing.message);
    // The device cannot be dialled, perhaps because of its firewall. The approval lets it in when it dials this node.
    consent.approve(id, { answer });
  }

  private statusOf({ state, message, device }: OutgoingRequest): ConnectionStatus {
    return { state, msg: message, peer: device ? this.describe(device.id, device.hello) : null };
  }

  private describe(
    id: string,
    { name, brings }: Pick<Hello, 'name' | 'brings'>,
  ): NonNullable<ConnectionStatus['peer']> {
    const { self } = this.mesh;
    const known = [self, ...devicesOf(this.mesh)];
    const namesakes = [{ id, name }, ...brings].filter(
      (device) =>
        known.some((other) => other.id !== device.id && foldName(other.name) === foldName(device.name)) &&
        !known.some((other) => other.id === device.id),
    );
    const warning = namesakes[0]
      ? `A device with a different key is already trusted as ${quote(namesakes[0].name)}. ` +
        'Unless it was reinstalled, or two machines share that name, this is an impostor.'
      : null;
    const names = brings.map((device) => printable(device.name));
    return { id, name: printable(name), code: pairingCode(self.id, id), brings: names, warning };
  }
}
