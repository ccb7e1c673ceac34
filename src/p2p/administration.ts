/** The commands that manage devices which are already in the pool: `peer`, `trust`, `leave` and `doctor`. */
import { badRequest, unavailable } from '../base/errors.js';
import { printable } from '../base/text.js';
import type { Absence, TrustedDevice } from '../protocol/reports.js';
import { type NamedDevice, resolvePeer } from './membership/resolve-peer.js';
import type { Mesh } from './mesh.js';
import { devicesOf, requireFullMember } from './pairing.js';

export class Administration {
  constructor(private readonly mesh: Mesh) {}

  /** Finds the member that a user named, which may be this node. */
  resolve(peer: string): NamedDevice {
    return resolvePeer(peer, [this.mesh.self, ...devicesOf(this.mesh)], 'member', 'peers');
  }

  /** Like `resolve`, but it throws if the member is unreachable. */
  resolveReachable(peer: string): string {
    const { id, name } = this.resolve(peer);
    if (id === this.mesh.self.id || this.mesh.links.get(id)) return id;
    throw unavailable(`${name} is out of reach. \`memcli doctor\` says why.`);
  }

  trusted(): TrustedDevice[] {
    const { membership } = this.mesh;
    return membership.memberList.trusted().map((id) => {
      const { firstSeen, lastApproved } = membership.contactOf(id);
      const disconnected = membership.isDisconnected(id);
      return { id, name: membership.nameOf(id), disconnected, firstSeen, lastApproved };
    });
  }

  setAllowance(peer: string, bytes: number): void {
    const { membership } = this.mesh;
    membership.contactOf(this.resolveOther(peer, 'Its own limit is --memory.')).allowedBytes = bytes;
    membership.save();
  }

  disconnect(peer: string): Promise<void> {
    return this.expel(peer, 'disconnected', 'disconnect a member');
  }

  remove(peer: string): Promise<void> {
    return this.expel(peer, 'removed', 'remove a member');
  }

  async leave(): Promise<void> {
    const { membership, consent, outgoingRequests } = this.mesh;
    outgoingRequests.cancelAll();
    consent.withdrawAll();
    if (membership.devices().length === 0) return;
    if (membership.guestSession) membership.endPass(membership.self);
    else membership.issueRecord(membership.self, 'removed');
    for (const guest of membership.ownGuests()) membership.endPass(guest);
    const parted = this.mesh.gossip.closeAllLinks('this node left the pool');
    membership.forgetPool('This node left the pool.');
    await Promise.all([parted, this.mesh.publishList()]);
  }

  /** Lists every known device that this node has no link to, with the reason and the fix. */
  absences(): Absence[] {
    const { membership, consent, links, redialer, outgoingRequests, discoveredPeers } = this.mesh;
    const absences = new Map<string, Absence>();
    const note = (id: string, name: string | undefined, reason: string, fix: string): void => {
      if (!links.get(id) && !absences.has(id))
        absences.set(id, { id, name: printable(name ?? id), reason, fix });
    };

    for (const { id, name } of devicesOf(this.mesh)) {
      if (membership.members().includes(id)) {
        const fix =
          'If it has moved, run `memcli connect` with its new address. If it is gone for good, `memcli trust remove` it.';
        note(id, name, redialer.problemWith(id) ?? 'This node is dialling it.', fix);
      } else {
        const who = membership.isDisconnected(id) ? 'It' : 'This node';
        const reason = `${who} was cut off with \`memcli peer disconnect\`.`;
        note(id, name, reason, 'Run `memcli connect` with its name.');
      }
    }
    for (const { id, name } of consent.requests.list()) {
      note(id, name, 'It is waiting for your answer.', 'Run `memcli consent`.');
    }
    for (const { device, state, message } of outgoingRequests.all()) {
      if (state === 'waiting_consent' && device)
        note(device.id, device.hello.name, message, 'Answer on that machine.');
    }
    for (const { id, name } of membership.deniedDevices()) {
      const fix = 'To let it in after all, run `memcli connect` with its address, or invite it.';
      note(id, name, 'You denied it.', fix);
    }
    for (const { id, name, problem } of discoveredPeers.all()) {
      if (problem) note(id, name, `mDNS found it. ${problem}`, 'Try `memcli invite` on either machine.');
    }
    for (const [label, { id = label, device, message }] of outgoingRequests.recentFailures()) {
      note(id, device?.hello.name ?? label, message, 'Then run `memcli connect` or `memcli join` again.');
    }
    return [...absences.values()];
  }

  private async expel(peer: string, status: 'disconnected' | 'removed', action: string): Promise<void> {
    const { membership, consent } = this.mesh;
    requireFullMember(this.mesh, action);
    const id = this.resolveOther(peer, 'To take it out of the pool, run `memcli leave`.');
    consent.forget(id);
    if (membership.isGuest(id)) membership.endPass(id);
    else membership.issueRecord(id, status);
    await this.mesh.publishList();
  }

  private resolveOther(peer: string, hint: string): string {
    const { id, name } = this.resolve(peer);
    if (id === this.mesh.self.id) throw badRequest(`${name} is this node. ${hint}`);
    return id;
  }
}
