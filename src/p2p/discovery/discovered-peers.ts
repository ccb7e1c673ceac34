import { messageOf } from '../../base/errors.js';
import type { Membership } from '../membership/membership.js';
import type { Greeter } from '../pairing/handshake.js';
import { type Endpoint, formatAddress } from '../transport/addresses.js';
import type { Redialer } from './redialer.js';

const MAX_SIGHTINGS = 256;

const GREET_AGAIN_MS = 30_000;
const RETRY_MS = 1000;

export interface Sighting {
  readonly id: string;
  name: string | undefined;
  /** Why it is not a request, if it is not. */
  problem: string | undefined;
  nextGreetingAt: number;
}

/** What to do about a node that mDNS has found: dial it if it is a member, and greet it if it is a stranger. */
export class Sightings {
  private readonly sightings = new Map<string, Sighting>();

  constructor(
    private readonly membership: Membership,
    private readonly greeter: Greeter,
    private readonly redialer: Redialer,
  ) {}

  all(): Sighting[] {
    return [...this.sightings.values()];
  }

  saw(id: string, at: Endpoint): void {
    const { membership } = this;
    const address = formatAddress(at);
    if (membership.devices().includes(id)) {
      // Anyone can claim a member's ID in a packet, so this must not push out an address that has worked.
      const contact = membership.contactOf(id);
      if (!contact.addresses.includes(address)) membership.addAddresses(id, [address], 'last');
      this.redialer.hurry(id);
    }
    const isUnwanted = membership.isDenied(id) || membership.roster.standingOf(id) !== undefined;
    if (isUnwanted || membership.visit || membership.devices().includes(id)) return;

    const key = `${id} ${address}`;
    const sighting = this.sightings.get(key) ?? this.add(key, id);
    if (sighting && performance.now() >= sighting.nextGreetingAt) void this.greet(sighting, address);
  }

  private add(key: string, id: string): Sighting | undefined {
    if (this.sightings.size >= MAX_SIGHTINGS) {
      const stale = [...this.sightings].find(([, { nextGreetingAt }]) => nextGreetingAt < performance.now());
      if (!stale) return undefined;
      this.sightings.delete(stale[0]);
    }
    const sighting = { id, name: undefined, problem: undefined, nextGreetingAt: 0 };
    this.sightings.set(key, sighting);
    return sighting;
  }

  private async greet(sighting: Sighting, address: string): Promise<void> {
    sighting.nextGreetingAt = performance.now() + GREET_AGAIN_MS;
    try {
      const { theirs, refusal } = await this.greeter.meet(sighting.id, [address], { discovering: true });
      sighting.name = theirs.name;
      sighting.problem = refusal?.message;
      if (refusal?.rebuff === 'denied') sighting.nextGreetingAt = Infinity;
    } catch (error) {
      sighting.problem = messageOf(error);
      sighting.nextGreetingAt = performance.now() + RETRY_MS;
    }
  }
}
