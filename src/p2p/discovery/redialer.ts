import { randomInt } from 'node:crypto';
import { printable } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import type { Links } from '../links/links.js';
import type { Relay } from '../links/relay.js';
import type { Membership } from '../membership/membership.js';
import type { Consent } from '../pairing/consent.js';
import type { Greeter } from '../pairing/handshake.js';
import { DialFailed } from '../transport/dial.js';
import type { Transport } from '../transport/transport.js';
import { Retries } from './retries.js';

/** The longest head start that a direct dial has on one through a third member. */
const RELAY_AFTER_MS = 1 * SECOND;

const FIRST_DELAY_MS = 50;

export interface RedialerParts {
  readonly membership: Membership;
  readonly consent: Consent;
  readonly greeter: Greeter;
  readonly links: Links;
  readonly relay: Relay;
  readonly transport: Transport;
}

/**
 * Keeps dialling every member that this node has no direct link to. Beside that, and a little later, it tries
 * to reach those with no link at all through a member that has one.
 */
export class Redialer {
  private readonly direct = new Retries(FIRST_DELAY_MS, (id) => this.dial(id));
  private readonly relayed = new Retries(RELAY_AFTER_MS, (id) => this.dialThroughRelay(id));
  private ownAddresses: string | undefined;
  private stopped = false;

  constructor(private readonly parts: RedialerParts) {}

  /** Why there is no link to a member, if that is known. */
  problemWith(id: string): string | undefined {
    return this.parts.links.get(id) ? undefined : this.direct.failureOf(id)?.message;
  }

  /** Whether the last dial found the member's machine with nothing listening, and no other member reaches it. */
  isDown(id: string): boolean {
    return this.showsDown(id, this.direct.failureOf(id));
  }

  /** Starts on the members that are missing, and gives up on those that no longer are. */
  update(): void {
    const { membership, links, relay } = this.parts;
    const members = this.stopped ? [] : membership.members();
    this.direct.want(members.filter((id) => !links.get(id)?.connection.direct));
    this.relayed.want(members.filter((id) => !links.get(id) && relay.toward(id).length > 0));
  }

  /** Dials a member now, because there is news of it. */
  hurry(id: string): void {
    this.direct.hurry(id);
  }

  hurryAll(): void {
    for (const id of this.direct.wanted()) this.hurry(id);
  }

  /** A change in this machine's addresses is news of every member. Node has no event for it, so this is polled. */
  watchInterfaces(): void {
    const before = this.ownAddresses;
    this.ownAddresses = this.direct.wanted().length > 0 ? this.parts.transport.addresses().join() : undefined;
    if (before !== undefined && before !== this.ownAddresses) this.hurryAll();
  }

  stop(): void {
    this.stopped = true;
    this.update();
  }

  private showsDown(id: string, failure: unknown): boolean {
    return failure instanceof DialFailed && failure.refused && this.parts.relay.toward(id).length === 0;
  }

  private async dial(id: string): Promise<void> {
    const { membership, consent, greeter, transport } = this.parts;
    const connection = await transport
      .connect(id, membership.contactOf(id).addresses)
      .catch((error: unknown) => {
        if (this.showsDown(id, error)) consent.endVisitWith(id);
        throw error;
      });
    const { theirs } = await greeter.meetOver(connection);
    if (theirs.knows) return;
    throw new Error(
      `${printable(theirs.name)} no longer has this node on its list. \`memcli connect\` asks it again.`,
    );
  }

  private async dialThroughRelay(id: string): Promise<void> {
    const { greeter, relay, transport } = this.parts;
    const relays = relay.toward(id);
    const chosen = relays[randomInt(relays.length || 1)];
    if (!chosen) return;
    const connection = await relay.connect(id, chosen);
    await greeter.meetOver(connection).finally(() => transport.discard(connection));
  }
}
