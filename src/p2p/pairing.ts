/** What a user does to bring a device into the pool: `connect`, `invite`, `join` and `consent`. */
import { ignore } from '../base/async.js';
import { badRequest, MemCloudError } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import type { ConnectionStatus, JoinRequest, Verdict } from '../protocol/reports.js';
import { pairingCode } from './membership/identity.js';
import type { Answer, Greeting } from './membership/messages.js';
import { findPeer, foldName, type Named, resolvePeer } from './membership/resolve-peer.js';
import type { Mesh } from './mesh.js';
import { explainRebuff } from './pairing/consent.js';
import type { Request } from './pairing/incoming-requests.js';
import { parseToken, sealProof } from './pairing/invites.js';
import type { Ask } from './pairing/outgoing-requests.js';
import { formatAddress, isLoopback, parseAddress, resolveAddress } from './transport/addresses.js';

export function devicesOf({ membership }: Mesh): Named[] {
  return membership.devices().map((id) => ({ id, name: membership.nameOf(id) }));
}

export function requireFullMember({ membership }: Mesh, action: string): void {
  if (!membership.visit) return;
  throw new MemCloudError(
    'UNAUTHORIZED',
    `This node is a guest of ${membership.nameOf(membership.visit.host)}, and a guest cannot ${action}. ` +
      'Ask a full member, or `memcli leave` first.',
  );
}

export class Pairing {
  constructor(private readonly mesh: Mesh) {}

  /** `target` is an address, or a trusted device. It also names the attempt to `poll` and `cancel`. */
  connect(target: string, allowedBytes: number | undefined): ConnectionStatus {
    const { membership, asks } = this.mesh;
    const device =
      findPeer(target, devicesOf(this.mesh)) ??
      devicesOf(this.mesh).find(
        ({ id }) => membership.visit && membership.contactOf(id).addresses.includes(target),
      );
    const approval = { answer: 'trust' as const, allowedBytes };
    if (device) {
      const { id, addresses } = membership.contactOf(device.id);
      return this.statusOf(asks.start(target, { id, addresses: () => addresses }, approval));
    }
    requireFullMember(this.mesh, 'admit a device');
    const endpoint = parseAddress(target);
    return this.statusOf(asks.start(target, { addresses: () => resolveAddress(endpoint) }, approval));
  }

  poll(target: string): ConnectionStatus {
    const ask = this.mesh.asks.get(target);
    if (ask) return this.statusOf(ask);
    return {
      state: 'unknown',
      msg: `This node has not been asked to connect to ${quote(target)}.`,
      peer: null,
    };
  }

  cancel(target: string): void {
    this.mesh.asks.cancel(target);
  }

  invite(uses: number, ttlMs: number): string {
    requireFullMember(this.mesh, 'invite a device');
    // The bearer may be on another machine, where a loopback address would be its own.
    const all = this.mesh.transport.addresses();
    const onLan = all.filter((address) => !isLoopback(parseAddress(address).host));
    return this.mesh.consent.invites.create(uses, ttlMs, onLan.length > 0 ? onLan : all);
  }

  async join(token: string, allowedBytes: number | undefined): Promise<ConnectionStatus> {
    const { self, asks } = this.mesh;
    const invitation = parseToken(token);
    const { host: id, addresses } = invitation;
    if (id === self.id) throw badRequest('This node made that invite. Use it on the other machine.');
    requireFullMember(this.mesh, 'join a pool');
    const approval = { answer: 'trust' as const, allowedBytes, invite: sealProof(invitation, self.id) };
    const ask = asks.start(id, { id, addresses: () => addresses }, approval);
    await ask.settled.promise;
    if (ask.state !== 'connected') asks.cancel(id);
    if (ask.state !== 'connected')
      throw new MemCloudError(ask.device ? 'UNAUTHORIZED' : 'UNAVAILABLE', ask.message);
    return this.statusOf(ask);
  }

  requests(): JoinRequest[] {
    if (this.mesh.membership.visit) return [];
    return this.mesh.consent.requests
      .list()
      .map(({ id, at, createdAt, ...greeting }) => ({
        ...this.describe(id, greeting),
        address: formatAddress(at),
        createdAt,
      }));
  }

  /** Returns once there is a link, or it is the other user's turn. */
  async approve(peer: string, answer: Answer): Promise<Verdict> {
    const { consent, membership, links } = this.mesh;
    const request = findPeer(peer, consent.requests.list());
    const member = request ? undefined : findPeer(peer, devicesOf(this.mesh));
    const { id, name } =
      request ?? member ?? resolvePeer(peer, membership.deniedDevices(), 'request from', 'consent');
    // A member needs no answer. Another member's user was quicker.
    if (!member || (answer === 'trust' && membership.isGuest(id))) {
      requireFullMember(this.mesh, 'admit a device');
      if (member)
        throw badRequest(
          `${name} is a guest. To trust it for good, have it \`memcli leave\` and connect again.`,
        );
      if (request) await this.pursue(request, answer);
      else consent.approve(id, { answer });
      membership.save();
    }
    return { id, name: printable(name), state: links.get(id) ? 'connected' : 'waiting' };
  }

  deny(peer: string): Verdict {
    const { consent, membership, greeter } = this.mesh;
    const { id, name, at } = resolvePeer(peer, consent.requests.list(), 'request from', 'consent');
    consent.settle(id);
    membership.deny(id, name);
    greeter.meet(id, [formatAddress(at)], { rebuff: 'denied' }).catch(ignore); // Or it hears when it next asks.
    membership.save();
    return { id, name: printable(name), state: 'denied' };
  }

  private async pursue({ id, at, brings }: Request, answer: Answer): Promise<void> {
    const { consent, membership, asks } = this.mesh;
    if (answer === 'allow' && brings.length > 0 && membership.devices().length > 0) {
      throw badRequest(explainRebuff('two-pools', ''));
    }
    const ask = asks.start(id, { id, addresses: () => [formatAddress(at)] }, { answer });
    await ask.settled.promise;
    if (ask.state !== 'failed') return;
    if (ask.device) throw new MemCloudError('UNAUTHORIZED', ask.message);
    consent.approve(id, { answer }); // It cannot be dialled, and may still dial in: from behind a firewall, say.
  }

  private statusOf({ state, message, device }: Ask): ConnectionStatus {
    return { state, msg: message, peer: device ? this.describe(device.id, device.greeting) : null };
  }

  private describe(
    id: string,
    { name, brings }: Pick<Greeting, 'name' | 'brings'>,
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
    const code = pairingCode(self.id, id);
    return {
      id,
      name: printable(name),
      code,
      brings: brings.map((device) => printable(device.name)),
      warning,
    };
  }
}
