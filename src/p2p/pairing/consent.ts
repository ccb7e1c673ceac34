import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import { MAX_MEMBERS } from '../../protocol/limits.js';
import type { Membership } from '../membership/membership.js';
import { type Answer, type Greeting, OWN_VERSIONS, type Rebuff } from '../membership/messages.js';
import { formatAddress } from '../transport/addresses.js';
import { JOIN_REQUEST_TTL_MS, Requests } from './incoming-requests.js';
import { Invites } from './invites.js';

/** This node's user's consent to one device, kept until there is a link to it. */
export interface Approval {
  readonly answer: Answer;
  readonly allowedBytes?: number | undefined;
  /** The proof of an invite that this node was given. */
  readonly invite?: string | undefined;
}

export interface Side {
  readonly answer: Answer;
  readonly alone: boolean;
}

/**
 * Whether a side comes as a guest. One "Allow once" makes the pairing temporary. A pool cannot be a guest, so
 * then the lone device is; of two lone devices, each is a guest if the other only allowed it.
 */
function isGuestSide(side: Side, other: Side): boolean {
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
 * Decides what to say to a device, and what to make of its greeting. Both sides of an exchange run the same
 * rules, and neither holds anything open while a user thinks: whoever answers last greets the other again.
 */
export class Consent {
  readonly requests: Requests;
  readonly invites: Invites;
  private readonly membership: Membership;
  private readonly approvals = new Map<string, Approval & { expiresAt: number }>();

  constructor(private readonly options: ConsentOptions) {
    this.membership = options.membership;
    this.requests = new Requests(options.now);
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

  /** Drops the request from a device and the approval of it. */
  settle(id: string): void {
    this.approvals.delete(id);
    this.requests.delete(id);
  }

  withdrawAll(): void {
    this.approvals.clear();
    this.invites.clear();
  }

  greetingFor(id: string, extras: Pick<Greeting, 'discovering' | 'rebuff'> = {}): Greeting {
    const { membership } = this;
    const { roster } = membership;
    const devices = membership.devices();
    const knows = devices.includes(id);
    const approval = this.approvalOf(id);
    // A device that is out is shown why, and so is one that missed this node's leaving.
    const notices = [roster.standingOf(id), roster.standingOf(membership.self)].filter(
      (decree) => decree?.status === 'removed',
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
      decrees: knows ? roster.allDecrees() : notices.filter((decree) => decree !== undefined),
      ...extras,
    };
  }

  /** Acts on a device's greeting. Returns this node's objection to it, if it has one. */
  consider(id: string, host: string | undefined, theirs: Greeting, discovered = false): Rebuff | undefined {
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

    if (host === undefined) return undefined; // A relay is for members, and not a way in.

    const invite = theirs.invite === undefined ? undefined : this.invites.find(theirs.invite, id);
    const approval = this.approvalOf(id) ?? (invite && { answer: 'trust' });
    const theyConsent = theirs.answer !== undefined || theirs.knows;
    const isAsking = theirs.answer !== undefined || theirs.discovering === true || discovered;
    if (!isAsking && !approval) return undefined;
    if (membership.visit) return 'guest';
    if (approval && theyConsent) {
      const objection = this.admit(id, host, theirs, approval);
      if (invite && !objection) invite.usesLeft--;
      return objection;
    }
    if (approval) return undefined;
    if (theirs.invite !== undefined) return 'bad-invite';
    if (membership.isDenied(id)) return 'denied';
    if (!theirs.answer && membership.roster.standingOf(id)?.status === 'removed') return 'removed';
    return this.listRequest(id, host, theirs);
  }

  /** Ends a visit, by this node or to it, whose other party has stopped. */
  endVisitWith(id: string): void {
    const { membership } = this;
    if (id === membership.visit?.host)
      membership.forgetPool(`This node's visit to ${membership.nameOf(id)} is over.`);
    else if (membership.ownGuests().includes(id)) membership.endPass(id);
    else return;
    this.options.onListChanged();
  }

  private learnFrom(id: string, theirs: Greeting): void {
    const { membership } = this;
    // A member vouches even for this node's removal, whose issuer may have joined while this node was away.
    if (membership.merge(theirs.decrees, membership.roster.isTrusted(id))) this.options.onListChanged();
    if (!membership.knows(id, theirs.boot) || !(theirs.knows || theirs.answer)) this.endVisitWith(id);
  }

  /** A `connect` between members, by either side, undoes `peer disconnect`. It may bring a new allowance. */
  private renew(id: string): void {
    const { membership } = this;
    const mayDecree = !membership.visit && !membership.isGuest(id);
    const cutOff = [id, membership.self].filter((device) => mayDecree && membership.isDisconnected(device));
    for (const device of cutOff) membership.decree(device, 'member');
    const contact = membership.contactOf(id);
    const allowedBefore = contact.allowedBytes;
    contact.allowedBytes = this.approvalOf(id)?.allowedBytes ?? allowedBefore;
    if (cutOff.length > 0 || contact.allowedBytes !== allowedBefore) this.options.onListChanged();
  }

  private listRequest(id: string, host: string, { name, port, brings }: Greeting): Rebuff | undefined {
    const outcome = this.requests.add({ id, name, at: { host, port }, brings });
    if (outcome === 'new') {
      this.options.log.info(`${quote(name)} at ${host} would join the pool. Answer with \`memcli consent\`.`);
    }
    return outcome === 'full' ? 'busy' : undefined;
  }

  private admit(id: string, host: string, theirs: Greeting, approval: Approval): Rebuff | undefined {
    const { membership } = this;
    const devices = membership.devices();
    const us = { answer: approval.answer, alone: devices.length === 0 };
    const them = { answer: theirs.answer ?? 'trust', alone: theirs.brings.length === 0 };
    if (!us.alone && !them.alone && (us.answer === 'allow' || them.answer === 'allow')) return 'two-pools';
    if (new Set([...devices, id, ...theirs.brings.map((device) => device.id)]).size >= MAX_MEMBERS)
      return 'full';

    if (us.alone) membership.roster.beginPool();
    if (isGuestSide(us, them)) {
      membership.beginVisit(id, theirs.boot);
      this.withdrawAll();
    }
    this.approve(id, approval); // The other side may still need to hear the answer.
    const contact = membership.contactOf(id);
    Object.assign(contact, {
      name: theirs.name,
      lastApproved: this.options.now(),
      allowedBytes: approval.allowedBytes,
    });
    membership.addAddresses(id, [formatAddress({ host, port: theirs.port })], 'first');

    const asGuest = isGuestSide(them, us);
    if (asGuest) membership.issuePass(id, theirs.boot);
    else membership.decree(id, 'member');
    // The user has just consented to these too, which outweighs having removed them before.
    for (const device of theirs.brings) {
      const wasRemoved = membership.roster.standingOf(device.id)?.status === 'removed';
      if (wasRemoved && !device.guest && device.id !== membership.self)
        membership.decree(device.id, 'member');
    }
    if (theirs.knows) membership.merge(theirs.decrees, !asGuest);
    this.options.log.info(`Admitted ${quote(theirs.name)} (${id}) as a ${asGuest ? 'guest' : 'member'}.`);
    this.options.onListChanged();
    return undefined;
  }
}

/** Why a device and this node did not pair. `objector` is the side that said so. */
export function explainRebuff(rebuff: Rebuff, objector: string): string {
  switch (rebuff) {
    case 'denied':
      return `${objector} denied this node. Its user can undo that with \`memcli consent trust\`, or send an invite.`;
    case 'removed':
      return `${objector} was in a pool with this node, and one of them left it.`;
    case 'busy':
      return `${objector} has too many requests waiting. Its user can answer them with \`memcli consent\`, or send an invite.`;
    case 'guest':
      return `${objector} is a guest in another pool, and cannot admit anyone. Ask a full member of that pool.`;
    case 'two-pools':
      return 'Both devices are in pools, and a pool cannot be a guest. Answer "Trust always" to merge them, or `memcli leave` one.';
    case 'full':
      return `A pool can have ${MAX_MEMBERS} members at most. Remove one with \`memcli trust remove\`.`;
    case 'other':
      return `${objector} turned this node down, for a reason that this release does not know. Upgrade MemCloud here.`;
    case 'bad-invite':
      return `The invite has expired or was used, or ${objector} has restarted. Get a new one there with \`memcli invite\`.`;
  }
}
