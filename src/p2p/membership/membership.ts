import { randomBytes } from 'node:crypto';
import type { Log } from '../../base/log.js';
import { printable } from '../../base/text.js';
import { HOUR } from '../../base/units.js';
import { MAX_ADDRESSES_PER_DEVICE } from '../transport/addresses.js';
import type { Identity } from './identity.js';
import { isEnd, isPass, Roster } from './member-list.js';
import type { Decree, MemberList } from './messages.js';
import type { Contact, TrustFile } from './trust-file.js';

const MAX_DENIED_DEVICES = 256;
export const GUEST_TTL_MS = 12 * HOUR;

/** This node's stay in another's pool. Nothing of that pool is written to disk. */
interface Visit {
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
  /** The run of a device that this node has a link to. */
  readonly linkedBoot: (id: string) => string | undefined;
}

/** Who belongs to this node's pool, where they were last seen, and whom its user has turned away. */
export class Membership {
  readonly self: string;
  readonly name: string;
  readonly boot = randomBytes(8).toString('hex');
  readonly roster: Roster;
  visit: Visit | undefined;
  private readonly contacts = new Map<string, Contact>();
  private readonly denied: Map<string, string>;

  constructor(private readonly options: MembershipOptions) {
    const { identity, name, file, now } = options;
    const { devices, otherDecrees, floor, denied } = file.loaded;
    this.self = identity.id;
    this.name = name;
    this.roster = new Roster(identity, now, [...devices.map(({ decree }) => decree), ...otherDecrees], floor);
    this.denied = new Map(denied.map((device) => [device.id, device.name]));
    for (const { decree, ...contact } of devices) this.contacts.set(contact.id, contact);
  }

  /** The trusted devices and the guests. */
  devices(): string[] {
    const guests = this.roster.guestPasses().filter((pass) => this.isHosted(pass));
    return [...this.roster.trusted(), ...guests.map(({ subject }) => subject)];
  }

  /** The devices that this node should have links to. */
  members(): string[] {
    return this.devices().filter((id) => !this.isCutOff(id));
  }

  /** Whether this run of the device is on the list. */
  knows(id: string, boot: string): boolean {
    if (id === this.visit?.host && boot !== this.visit.hostBoot) return false;
    if (this.roster.isTrusted(id)) return true;
    const pass = this.roster.passOf(id);
    return pass?.status === 'guest' && pass.boots?.[1] === boot && this.isHosted(pass);
  }

  mayLink(id: string, boot: string): boolean {
    const { visit } = this;
    const hostIsAway = visit && id !== visit.host && this.options.linkedBoot(visit.host) === undefined;
    return this.knows(id, boot) && !this.isCutOff(id) && !hostIsAway;
  }

  isGuest(id: string): boolean {
    return id === this.self ? this.visit !== undefined : !this.roster.isTrusted(id);
  }

  isDisconnected(id: string): boolean {
    return this.roster.standingOf(id)?.status === 'disconnected';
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

  list(): MemberList {
    const contacts = this.devices().map((device) => {
      const { id, name, addresses } = this.contactOf(device);
      return { id, name, addresses };
    });
    return { decrees: this.roster.allDecrees(), contacts };
  }

  /** Returns whether anything was news. The news may be that this node is out. */
  merge(decrees: readonly Decree[], vouched: boolean): boolean {
    const { roster, self } = this;
    // A pool may remember how an earlier stay of this node ended. An end counts only once this stay has begun.
    const current = this.visit ? roster.passOf(self) : roster.standingOf(self);
    const relevant = decrees.filter(
      ({ subject, status }) =>
        subject !== self || (isPass(status) === !!this.visit && (current !== undefined || !isEnd(status))),
    );
    if (!roster.merge(relevant, vouched)) return false;
    const own = this.visit ? roster.passOf(self) : roster.standingOf(self);
    if (own?.status === 'removed' || own?.status === 'guest-ended')
      this.forgetPool(`${this.nameOf(own.issuer)} removed this node from the pool.`);
    if (this.visit && !this.devices().includes(this.visit.host))
      this.forgetPool("This node's host has left.");
    return true;
  }

  decree(id: string, status: 'member' | 'disconnected' | 'removed'): void {
    this.roster.issue(id, this.rawName(id), status);
  }

  issuePass(id: string, boot: string): void {
    this.roster.issue(id, this.rawName(id), 'guest', [this.boot, boot]);
  }

  endPass(id: string): void {
    this.roster.issue(id, this.rawName(id), 'guest-ended');
  }

  beginVisit(host: string, hostBoot: string): void {
    this.visit = { host, hostBoot, endsAt: this.options.now() + GUEST_TTL_MS };
  }

  /** The guests that this node let in. */
  ownGuests(): string[] {
    const passes = this.roster.guestPasses().filter(({ issuer }) => issuer === this.self);
    return passes.map(({ subject }) => subject);
  }

  /** Ends the visits whose time is up. Host and guest each go by their own clock. */
  expireVisits(): boolean {
    const now = this.options.now();
    if (this.visit && now >= this.visit.endsAt) {
      this.forgetPool("This node's time as a guest is up.");
      return true;
    }
    const overdue = this.ownGuests().filter(
      (id) => now >= (this.roster.passOf(id)?.serial ?? 0) + GUEST_TTL_MS,
    );
    for (const id of overdue) this.endPass(id);
    return overdue.length > 0;
  }

  forgetPool(reason: string): void {
    this.options.log.info(`${reason} It is now a pool of its own.`);
    this.roster.clear();
    this.contacts.clear();
    this.visit = undefined;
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
    const { roster } = this;
    const listed = new Set([...roster.trusted(), ...roster.guestPasses().map(({ subject }) => subject)]);
    for (const id of this.contacts.keys()) if (!listed.has(id)) this.contacts.delete(id);
    const decrees = this.visit ? [] : roster.lastingDecrees();
    this.options.file.save({
      devices: decrees
        .filter(({ subject }) => roster.isTrusted(subject))
        .map((decree) => ({ ...this.contactOf(decree.subject), decree })),
      otherDecrees: decrees.filter(({ subject }) => !roster.isTrusted(subject)),
      floor: roster.floor,
      denied: this.deniedDevices(),
    });
  }

  private rawName(id: string): string {
    if (id === this.self) return this.name;
    return (this.contacts.get(id) ?? this.roster.standingOf(id) ?? this.roster.passOf(id))?.name ?? id;
  }

  private isCutOff(id: string): boolean {
    return this.isDisconnected(id) || this.isDisconnected(this.self);
  }

  /** A pass is good only while the run of the host that issued it is in reach. */
  private isHosted({ issuer, boots }: Decree): boolean {
    return (
      boots !== undefined && boots[0] === (issuer === this.self ? this.boot : this.options.linkedBoot(issuer))
    );
  }
}
