import { randomInt } from 'node:crypto';
import { printable } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import type { Links } from '../links/links.js';
import type { Relay } from '../links/relay.js';
import type { Membership } from '../membership/membership.js';
import type { Consent } from '../pairing/consent.js';
import type { Handshake, HandshakeResult } from '../pairing/handshake.js';
import { DialFailed } from '../transport/dial.js';
import { Retries } from '../transport/retries.js';
import type { Transport } from '../transport/transport.js';

/** How long a direct dial is tried, at most, before a relay is tried too. */
const RELAY_AFTER_MS = 1 * SECOND;

const FIRST_DELAY_MS = 50;
/** The pool counts as still forming until no member has been added or linked for this long. */
const FORMING_MS = 1.5 * SECOND;
const MAX_FORMING_MS = 30 * SECOND;

export interface RedialerParts {
  readonly membership: Membership;
  readonly consent: Consent;
  readonly handshake: Handshake;
  readonly links: Links;
  readonly relay: Relay;
  readonly transport: Transport;
}

/** Keeps dialling every member that has no direct link. For one with no link at all, it also tries a relay. */
export class Redialer {
  private readonly direct = new Retries(FIRST_DELAY_MS, (id) => this.dial(id));
  private readonly relayed = new Retries(RELAY_AFTER_MS, (id) => this.dialThroughRelay(id));
  /** The members whose ports have accepted a dial that is still in its handshakes. */
  private readonly answering = new Set<string>();
  /** While the pool is forming, the members that have been added and that this node has had no link to yet. */
  private newcomers = new Set<string>();
  private known: ReadonlySet<string> | undefined;
  private forming: NodeJS.Timeout | undefined;
  private formedBy = 0;
  private ownAddresses: string | undefined;
  private stopped = false;

  constructor(private readonly parts: RedialerParts) {}

  /** Why there is no link to a member, if that is known. */
  problemWith(id: string): string | undefined {
    return this.parts.links.get(id) ? undefined : this.direct.failureOf(id)?.message;
  }

  /** Whether the member's machine refused the last dial, and no other member has a link to it. */
  isDown(id: string): boolean {
    return this.showsDown(id, this.direct.failureOf(id));
  }

  /** Starts dialling the members that lack a link, and stops dialling the others. */
  update(): void {
    const { membership, links, relay } = this.parts;
    const members = this.stopped ? [] : membership.members();
    this.trackNewcomers(members);
    this.direct.want(members.filter((id) => !links.get(id)?.connection.direct));
    this.relayed.want(members.filter((id) => !links.get(id) && relay.toward(id).length > 0));
  }

  /** Dials a member without waiting for the backoff, because something suggests that it is reachable. */
  retryNow(id: string): void {
    this.direct.retryNow(id);
  }

  /** Dials a member whose connection has just broken. Callers are waiting to learn whether it is still running. */
  hurry(id: string): void {
    this.direct.hurry(id);
  }

  retryAllNow(): void {
    for (const id of this.direct.wanted()) this.retryNow(id);
  }

  /** Redials all members when this machine's addresses change. Node has no event for that, so the caller polls. */
  watchInterfaces(): void {
    const before = this.ownAddresses;
    this.ownAddresses = this.direct.wanted().length > 0 ? this.parts.transport.addresses().join() : undefined;
    if (before !== undefined && before !== this.ownAddresses) this.retryAllNow();
  }

  /** Call it when any two members have linked, which shows that the pool is still forming. */
  noteNewLink(): void {
    if (this.newcomers.size === 0 || performance.now() > this.formedBy) return;
    clearTimeout(this.forming);
    this.forming = setTimeout(() => {
      const waited = [...this.newcomers];
      this.newcomers.clear();
      for (const id of waited) for (const retries of [this.direct, this.relayed]) retries.retryNow(id);
    }, FORMING_MS).unref();
  }

  stop(): void {
    this.stopped = true;
    this.update();
  }

  private trackNewcomers(members: readonly string[]): void {
    const { known, newcomers } = this;
    const added = members.filter((id) => known?.has(id) === false);
    const unlinked = members.filter(
      (id) => (newcomers.has(id) || added.includes(id)) && !this.parts.links.get(id),
    );
    [this.known, this.newcomers] = [new Set(members), new Set(unlinked)];
    if (added.length > 0) this.formedBy = performance.now() + MAX_FORMING_MS;
    if (added.length > 0 || unlinked.length < newcomers.size) this.noteNewLink();
  }

  /** Whether a dial is in its handshakes, so that another would only cost both sides time. */
  private isAnswering(id: string): boolean {
    return this.answering.has(id) && !this.direct.failureOf(id);
  }

  private showsDown(id: string, failure: unknown): boolean {
    return failure instanceof DialFailed && failure.refused && this.parts.relay.toward(id).length === 0;
  }

  private async dial(id: string): Promise<void> {
    // Two members that learn of each other would dial at once, so at first only the one with the lower ID does.
    if (this.isAnswering(id) || (this.newcomers.has(id) && id < this.parts.membership.self)) return;
    const { theirs } = await this.greet(id).finally(() => this.answering.delete(id));
    if (theirs.knows) return;
    throw new Error(
      `${printable(theirs.name)} no longer has this node on its list. \`memcli connect\` asks it again.`,
    );
  }

  private async greet(id: string): Promise<HandshakeResult> {
    const { membership, consent, handshake, transport } = this.parts;
    const connection = await transport
      .connect(id, membership.contactOf(id).addresses, () => void this.answering.add(id))
      .catch((error: unknown) => {
        if (this.showsDown(id, error)) consent.endGuestSessionWith(id);
        throw error;
      });
    return handshake.runOver(connection);
  }

  private async dialThroughRelay(id: string): Promise<void> {
    if (this.isAnswering(id) || this.newcomers.has(id)) return;
    const { handshake, relay, transport } = this.parts;
    const relays = relay.toward(id);
    const chosen = relays[randomInt(relays.length || 1)];
    if (!chosen) return;
    const connection = await relay.connect(id, chosen);
    await handshake.runOver(connection).finally(() => transport.discard(connection));
  }
}
