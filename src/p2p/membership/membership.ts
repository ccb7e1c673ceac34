import { randomBytes } from 'node:crypto';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/text.js';
import { HOUR } from '../../base/units.js';
import { MAX_ADDRESSES_PER_DEVICE } from '../transport/addresses.js';
import type { Identity } from './identity.js';
import { isEnd, isPass, MemberList } from './member-list.js';
import type { MemberListMessage, MembershipRecord } from './messages.js';
import type { Contact, TrustFile } from './trust-file.js';

const MAX_DENIED_DEVICES = 256;
export const GUEST_TTL_MS = 12 * HOUR;

/** This node's time as a guest in another pool. Nothing about that pool is written to disk. */
interface GuestSession {
  readonly host: string;
  readonly hostBoot: string;
  readonly endsAt: number;
}

export interface MembershipOptions {
  readonly identity: Identity;
  readonly name: string;
  readonly file: TrustFile;
  readonly log: Log;
  readonly now: () => number;
  /** The boot ID of a device, if this node has a link to it. */
  readonly linkedBoot: (id: string) => string | undefined;
}

/** The member list as it concerns this node: members, guests, their addresses, and whom its user has denied. */
export class Membership {
  readonly self: string;
  readonly name: string;
  readonly boot = randomBytes(8).toString('hex');
  readonly memberList: MemberList;
  guestSession: GuestSession | undefined;
  private readonly contacts = new Map<string, Contact>();
  private readonly denied: Map<string, string>;

  constructor(private readonly options: MembershipOptions) {
    const { identity, name, file, now } = options;
    const { devices, otherDecrees, floor, denied } = file.loaded;
    this.self = identity.id;
    this.name = name;
    this.memberList = new MemberList(
      identity,
      now,
      [...devices.map(({ decree }) => decree), ...otherDecrees],
      floor,
    );
    this.denied = new Map(denied.map((device) => [device.id, device.name]));
    for (const { decree, ...contact } of devices) this.contacts.set(contact.id, contact);
  }

  /** The trusted devices and the guests. */
  devices(): string[] {
    const guests = this.memberList.guestPasses().filter((pass) => this.isHosted(pass));
    return [...this.memberList.trusted(), ...guests.map(({ subject }) => subject)];
  }

  /** The devices that this node should have links to. */
  members(): string[] {
    return this.devices().filter((id) => !this.isCutOff(id));
  }

  /** Whether the device is on the member list. A guest's pass is valid for one boot ID only. */
  knows(id: string, boot: string): boolean {
    if (id === this.guestSession?.host && boot !== this.guestSession.hostBoot) return false;
    if (this.memberList.isTrusted(id)) return true;
    const pass = this.memberList.passOf(id);
    return pass?.status === 'guest' && pass.boots?.[1] === boot && this.isHosted(pass);
  }

  mayLink(id: string, boot: string): boolean {
    const { guestSession } = this;
    const isHostUnreachable =
      guestSession && id !== guestSession.host && this.options.linkedBoot(guestSession.host) === undefined;
    return this.knows(id, boot) && !this.isCutOff(id) && !isHostUnreachable;
  }

  isGuest(id: string): boolean {
    return id === this.self ? this.guestSession !== undefined : !this.memberList.isTrusted(id);
  }

  isDisconnected(id: string): boolean {
    return this.memberList.recordOf(id)?.status === 'disconnected';
  }

  nameOf(id: string): string {
    return printable(this.rawName(id));
  }

  contactOf(id: string): Contact {
    let contact = this.contacts.get(id);
    if (!contact) {
      const now = this.options.now();
      contact = {
        id,
        name: this.rawName(id),
        firstSeen: now,
        lastApproved: now,
        addresses: [],
        limitBytes: 0,
      };
      this.contacts.set(id, contact);
    }
    return contact;
  }

  allowanceOf(id: string): number {
    return this.contacts.get(id)?.allowedBytes ?? Infinity;
  }

  /** Puts addresses ahead of those that are known, or behind them. */
  addAddresses(id: string, addresses: readonly string[], place: 'first' | 'last'): void {
    const contact = this.contactOf(id);
    const all =
      place === 'first' ? [...addresses, ...contact.addresses] : [...contact.addresses, ...addresses];
    contact.addresses = [...new Set(all)].slice(0, MAX_ADDRESSES_PER_DEVICE);
  }

  toMessage(): MemberListMessage {
    const contacts = this.devices().map((device) => {
      const { id, name, addresses } = this.contactOf(device);
      return { id, name, addresses };
    });
    return { decrees: this.memberList.allRecords(), contacts };
  }

  /** Returns whether the member list changed. If the records say that this node was removed, it forgets the pool. */
  merge(records: readonly MembershipRecord[], vouched: boolean): boolean {
    const { memberList, self } = this;
    // The pool may still hold the record that ended this node's earlier membership. Such a record is ignored until this
    // node has the record that admitted it again.
    const current = this.guestSession ? memberList.passOf(self) : memberList.recordOf(self);
    const relevant = records.filter(
      ({ subject, status }) =>
        subject !== self ||
        (isPass(status) === !!this.guestSession && (current !== undefined || !isEnd(status))),
    );
    if (!memberList.merge(relevant, vouched)) return false;
    const own = this.guestSession ? memberList.passOf(self) : memberList.recordOf(self);
    if (own?.status === 'removed' || own?.status === 'guest-ended')
      this.forgetPool(`${this.nameOf(own.issuer)} removed this node from the pool.`);
    if (this.guestSession && !this.devices().includes(this.guestSession.host))
      this.forgetPool("This node's host has left.");
    return true;
  }

  issueRecord(id: string, status: 'member' | 'disconnected' | 'removed'): void {
    this.memberList.issue(id, this.rawName(id), status);
  }

  issuePass(id: string, boot: string): void {
    this.memberList.issue(id, this.rawName(id), 'guest', [this.boot, boot]);
  }

  endPass(id: string): void {
    this.memberList.issue(id, this.rawName(id), 'guest-ended');
  }

  beginGuestSession(host: string, hostBoot: string): void {
    this.guestSession = { host, hostBoot, endsAt: this.options.now() + GUEST_TTL_MS };
  }

  /** The guests that this node let in. */
  ownGuests(): string[] {
    const passes = this.memberList.guestPasses().filter(({ issuer }) => issuer === this.self);
    return passes.map(({ subject }) => subject);
  }

  /** Ends the expired guest sessions, and returns whether there were any. Host and guest each use their own clock. */
  expireGuestSessions(): boolean {
    const now = this.options.now();
    if (this.guestSession && now >= this.guestSession.endsAt) {
      this.forgetPool("This node's time as a guest is up.");
      return true;
    }
    const overdue = this.ownGuests().filter(
      (id) => now >= (this.memberList.passOf(id)?.serial ?? 0) + GUEST_TTL_MS,
    );
    for (const id of overdue) this.endPass(id);
    return overdue.length > 0;
  }

  forgetPool(reason: string): void {
    this.options.log.info(`${reason} It is now a pool of its own.`);
    this.memberList.clear();
    this.contacts.clear();
    this.guestSession = undefined;
  }

  deniedDevices(): { id: string; name: string }[] {
    return [...this.denied].map(([id, name]) => ({ id, name }));
  }

  isDenied(id: string): boolean {
    return this.denied.has(id);
  }

  deny(id: string, name: string): void {
    this.denied.set(id, name);
    for (const oldest of [...this.denied.keys()].slice(0, -MAX_DENIED_DEVICES)) this.denied.delete(oldest);
  }

  undeny(id: string): void {
    this.denied.delete(id);
  }

  save(): void {
    const { memberList } = this;
    const listed = new Set([
      ...memberList.trusted(),
      ...memberList.guestPasses().map(({ subject }) => subject),
    ]);
    for (const id of this.contacts.keys()) if (!listed.has(id)) this.contacts.delete(id);
    const records = this.guestSession ? [] : memberList.permanentRecords();
    this.options.file.save({
      devices: records
        .filter(({ subject }) => memberList.isTrusted(subject))
        .map((record) => ({ ...this.contactOf(record.subject), decree: record })),
      otherDecrees: records.filter(({ subject }) => !memberList.isTrusted(subject)),
      floor: memberList.floor,
      denied: this.deniedDevices(),
    });
  }

  private rawName(id: string): string {
    if (id === this.self) return this.name;
    return (this.contacts.get(id) ?? this.memberList.recordOf(id) ?? this.memberList.passOf(id))?.name ?? id;
  }

  private isCutOff(id: string): boolean {
    return this.isDisconnected(id) || this.isDisconnected(this.self);
  }

  /** A pass is valid only while the host that issued it is reachable and has not restarted. */
  private isHosted({ issuer, boots }: MembershipRecord): boolean {
    return (
      boots !== undefined && boots[0] === (issuer === this.self ? this.boot : this.options.linkedBoot(issuer))
    );
  }
}
