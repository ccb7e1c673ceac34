import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import { MAX_MEMBERS } from '../../protocol/limits.js';
import type { Membership } from '../membership/membership.js';
import {
  type ConsentAnswer,
  type Hello,
  OWN_VERSIONS,
  type RejectionReason,
} from '../membership/messages.js';
import { formatAddress } from '../transport/addresses.js';
import { IncomingRequests, JOIN_REQUEST_TTL_MS } from './incoming-requests.js';
import { Invites } from './invites.js';

/** The local user's consent to one device. It is kept until there is a link to that device, or until it expires. */
export interface Approval {
  readonly answer: ConsentAnswer;
  readonly allowedBytes?: number | undefined;
  /** Proof that this node has the secret of the device's invite. */
  readonly invite?: string | undefined;
}

export interface PairingSide {
  readonly answer: ConsentAnswer;
  readonly alone: boolean;
}

/**
 * Whether `side` joins as a guest. The pairing is temporary if either user answered "Allow once". A pool cannot be a
 * guest, so when a lone device pairs with a pool, the lone device is the guest. Of two lone devices, each is a guest if
 * the other answered "Allow once".
 */
function isGuestSide(side: PairingSide, other: PairingSide): boolean {
  const temporary = side.answer === 'allow' || other.answer === 'allow';
  return temporary && side.alone && (!other.alone || other.answer === 'allow');
}

export interface ConsentOptions {
  readonly membership: Membership;
  readonly log: Log;
  readonly now: () => number;
  readonly port: number;
  readonly onListChanged: () => void;
}

/**
 * Builds the hello message for a device, and decides what to do about the one that it sends. Both sides apply the same
 * rules. No connection stays open while a user decides: the node whose user answers last starts a new handshake.
 */
export class Consent {
  readonly requests: IncomingRequests;
  readonly invites: Invites;
  private readonly membership: Membership;
  private readonly approvals = new Map<string, Approval & { expiresAt: number }>();

  constructor(private readonly options: ConsentOptions) {
    this.membership = options.membership;
    this.requests = new IncomingRequests(options.now);
    this.invites = new Invites(options.membership.self, options.now);
  }

  approve(id: string, approval: Approval): void {
    this.approvals.set(id, { ...approval, expiresAt: this.options.now() + JOIN_REQUEST_TTL_MS });
    this.requests.delete(id);
    this.membership.undeny(id);
  }

  approvalOf(id: string): Approval | undefined {
    for (const [device, { expiresAt }] of this.approvals) {
      if (expiresAt <= this.options.now()) this.approvals.delete(device);
    }
    return this.approvals.get(id);
  }

  /** Drops a device's pending request, and the local user's approval of it. */
  forget(id: string): void {
    this.approvals.delete(id);
    this.requests.delete(id);
  }

  withdrawAll(): void {
    this.approvals.clear();
    this.invites.clear();
  }

  helloFor(id: string, extras: Pick<Hello, 'discovering' | 'rebuff'> = {}): Hello {
    const { membership } = this;
    const { memberList } = membership;
    const devices = membership.devices();
    const knows = devices.includes(id);
    const approval = this.approvalOf(id);
    // A device that is not on the list gets only the records of its own removal and of this node's departure.
    const notices = [memberList.recordOf(id), memberList.recordOf(membership.self)].filter(
      (record) => record?.status === 'removed',
    );
    const others = extras.rebuff ? [] : devices.filter((device) => device !== id);
    return {
      ...OWN_VERSIONS,
      name: membership.name,
      boot: membership.boot,
      port: this.options.port,
      knows,
      answer: approval?.answer,
      invite: approval?.invite,
      brings: others.map((device) => ({
        id: device,
        name: membership.contactOf(device).name,
        guest: membership.isGuest(device),
      })),
      decrees: knows ? memberList.allRecords() : notices.filter((record) => record !== undefined),
      ...extras,
    };
  }

  /** Acts on a device's hello message. Returns the reason if this node rejects the device. */
  receiveHello(
    id: string,
    host: string | undefined,
    theirs: Hello,
    discovered = false,
  ): RejectionReason | undefined {
    const { membership } = this;
    this.learnFrom(id, theirs);
    if (theirs.rebuff) {
      this.requests.delete(id);
      return undefined;
    }
    if (membership.knows(id, theirs.boot)) {
      if (theirs.answer || this.approvalOf(id)) this.renew(id);
      return undefined;
    }

    if (host === undefined) return undefined; // A device cannot be admitted over a relayed connection.

    const invite = theirs.invite === undefined ? undefined : this.invites.find(theirs.invite, id);
    const approval = this.approvalOf(id) ?? (invite && { answer: 'trust' });
    const theyConsent = theirs.answer !== undefined || theirs.knows;
    const isAsking = theirs.answer !== undefined || theirs.discovering === true || discovered;
    if (!isAsking && !approval) return undefined;
    if (membership.guestSession) return 'guest';
    if (approval && theyConsent) {
      const rejection = this.admit(id, host, theirs, approval);
      if (invite && !rejection) invite.usesLeft--;
      return rejection;
    }
    if (approval) return undefined;
    if (theirs.invite !== undefined) return 'bad-invite';
    if (membership.isDenied(id)) return 'denied';
    if (!theirs.answer && membership.memberList.recordOf(id)?.status === 'removed') return 'removed';
    return this.listRequest(id, host, theirs);
  }

  /** Ends the guest session that this node has with a device, as host or as guest, because that device has stopped. */
  endGuestSessionWith(id: string): void {
    const { membership } = this;
    if (id === membership.guestSession?.host)
      membership.forgetPool(`This node's visit to ${membership.nameOf(id)} is over.`);
    else if (membership.ownGuests().includes(id)) membership.endPass(id);
    else return;
    this.options.onListChanged();
  }

  private learnFrom(id: string, theirs: Hello): void {
    const { membership } = this;
    // A trusted sender vouches even for this node's removal, whose issuer may have joined while this node was offline.
    if (membership.merge(theirs.decrees, membership.memberList.isTrusted(id))) this.options.onListChanged();
    if (!membership.knows(id, theirs.boot) || !(theirs.knows || theirs.answer)) this.endGuestSessionWith(id);
  }

  /** A `connect` between members, by either side, undoes `peer disconnect`. It may bring a new allowance. */
  private renew(id: string): void {
    const { membership } = this;
    const mayIssue = !membership.guestSession && !membership.isGuest(id);
    const cutOff = [id, membership.self].filter((device) => mayIssue && membership.isDisconnected(device));
    for (const device of cutOff) membership.issueRecord(device, 'member');
    const contact = membership.contactOf(id);
    const allowedBefore = contact.allowedBytes;
    contact.allowedBytes = this.approvalOf(id)?.allowedBytes ?? allowedBefore;
    if (cutOff.length > 0 || contact.allowedBytes !== allowedBefore) this.options.onListChanged();
  }

  private listRequest(id: string, host: string, { name, port, brings }: Hello): RejectionReason | undefined {
    const outcome = this.requests.add({ id, name, at: { host, port }, brings });
    if (outcome === 'new') {
      this.options.log.info(`${quote(name)} at ${host} would join the pool. Answer with \`memcli consent\`.`);
    }
    return outcome === 'full' ? 'busy' : undefined;
  }

  private admit(id: string, host: string, theirs: Hello, approval: Approval): RejectionReason | undefined {
    const { membership } = this;
    const devices = membership.devices();
    const us = { answer: approval.answer, alone: devices.length === 0 };
    const them = { answer: theirs.answer ?? 'trust', alone: theirs.brings.length === 0 };
    if (!us.alone && !them.alone && (us.answer === 'allow' || them.answer === 'allow')) return 'two-pools';
    if (new Set([...devices, id, ...theirs.brings.map((device) => device.id)]).size >= MAX_MEMBERS)
      return 'full';

    if (us.alone) membership.memberList.beginPool();
    if (isGuestSide(us, them)) {
      membership.beginGuestSession(id, theirs.boot);
      this.withdrawAll();
    }
    this.approve(id, approval); // The other side may still need to hear the answer.
    const contact = membership.contactOf(id);
    contact.name = theirs.name;
    contact.lastApproved = this.options.now();
    contact.allowedBytes = approval.allowedBytes;
    membership.addAddresses(id, [formatAddress({ host, port: theirs.port })], 'first');

    const asGuest = isGuestSide(them, us);
    if (asGuest) membership.issuePass(id, theirs.boot);
    else membership.issueRecord(id, 'member');
    // The user has just consented to the device's fellow members too, which overrides their earlier removal.
    for (const device of theirs.brings) {
      const wasRemoved = membership.memberList.recordOf(device.id)?.status === 'removed';
      if (wasRemoved && !device.guest && device.id !== membership.self)
        membership.issueRecord(device.id, 'member');
    }
    if (theirs.knows) membership.merge(theirs.decrees, !asGuest);
    this.options.log.info(`Admitted ${quote(theirs.name)} (${id}) as a ${asGuest ? 'guest' : 'member'}.`);
    this.options.onListChanged();
    return undefined;
  }
}

/** Explains why a device and this node did not pair. `rejecter` names the side that rejected the other. */
export function explainRejection(reason: RejectionReason, rejecter: string): string {
  switch (reason) {
    case 'denied':
      return `${rejecter} denied this node. Its user can undo that with \`memcli consent trust\`, or send an invite.`;
    case 'removed':
      return `${rejecter} was in a pool with this node, and one of them left it.`;
    case 'busy':
      return `${rejecter} has too many requests waiting. Its user can answer them with \`memcli consent\`, or send an invite.`;
    case 'guest':
      return `${rejecter} is a guest in another pool, and cannot admit anyone. Ask a full member of that pool.`;
    case 'two-pools':
      return 'Both devices are in pools, and a pool cannot be a guest. Answer "Trust always" to merge them, or `memcli leave` one.';
    case 'full':
      return `A pool can have ${MAX_MEMBERS} members at most. Remove one with \`memcli trust remove\`.`;
    case 'other':
      return `${rejecter} turned this node down, for a reason that this release does not know. Upgrade MemCloud here.`;
    case 'bad-invite':
      return `The invite has expired or was used, or ${rejecter} has restarted. Get a new one there with \`memcli invite\`.`;
  }
}
