import { type Identity, MAX_REMOVED_DEVICES, verify } from './identity.js';
import type { Decree } from './messages.js';

type Status = Decree['status'];

/** Of two decrees with one serial, the stricter holds. */
const STRICTNESS: readonly Status[] = ['member', 'guest', 'disconnected', 'guest-ended', 'removed'];

export const isPass = (status: Status): boolean => status === 'guest' || status === 'guest-ended';
export const isEnd = (status: Status): boolean => status === 'removed' || status === 'guest-ended';

function signedBytes({ subject, name, status, serial, issuer, boots }: Omit<Decree, 'signature'>): Buffer {
  return Buffer.from(
    JSON.stringify(['memcloud decree 1', subject, name, status, serial, issuer, boots ?? null]),
  );
}

function beats(decree: Decree, old: Decree | undefined): boolean {
  if (!old) return true;
  const order =
    decree.serial - old.serial || STRICTNESS.indexOf(decree.status) - STRICTNESS.indexOf(old.status);
  return order === 0 ? decree.signature > old.signature : order > 0;
}

/**
 * The member list: the latest decree about each device. Lists merge in any order to the same result, so members
 * just send each other theirs. Guests' passes are kept apart, because they end with the process and must not
 * take the place of a lasting decree.
 */
export class Roster {
  private readonly lasting = new Map<string, Decree>();
  private readonly passes = new Map<string, Decree>();

  /**
   * @param floor A device's own proof of admission counts only above this serial. Below it, the decree may be
   *   from an earlier pool, or may have been undone by a removal that this node has forgotten.
   */
  constructor(
    private readonly identity: Identity,
    private readonly now: () => number,
    stored: readonly Decree[] = [],
    public floor = 0,
  ) {
    for (const decree of stored) this.lasting.set(decree.subject, decree);
  }

  standingOf(id: string): Decree | undefined {
    return this.lasting.get(id);
  }

  passOf(id: string): Decree | undefined {
    return this.passes.get(id);
  }

  /** Whether another device is a full member, connected or not. */
  isTrusted(id: string): boolean {
    const status = this.lasting.get(id)?.status;
    return id !== this.identity.id && (status === 'member' || status === 'disconnected');
  }

  trusted(): string[] {
    return [...this.lasting.keys()].filter((id) => this.isTrusted(id));
  }

  /** The other guests' passes that have not been ended. */
  guestPasses(): Decree[] {
    return [...this.passes.values()].filter(
      ({ subject, status }) => status === 'guest' && subject !== this.identity.id && !this.isTrusted(subject),
    );
  }

  lastingDecrees(): Decree[] {
    return [...this.lasting.values()];
  }

  allDecrees(): Decree[] {
    return [...this.lasting.values(), ...this.passes.values()];
  }

  issue(subject: string, name: string, status: Status, boots?: [string, string]): Decree {
    // A lasting decree outranks all that its issuer has seen, so that a slow clock cannot put it below a floor.
    const seen = isPass(status) ? [this.passes.get(subject)] : this.lastingDecrees();
    const serial = Math.max(this.now(), ...seen.map((decree) => (decree?.serial ?? 0) + 1));
    const unsigned = { subject, name, status, serial, issuer: this.identity.id, ...(boots && { boots }) };
    const decree = {
      ...unsigned,
      signature: Buffer.from(this.identity.sign(signedBytes(unsigned))).toString('base64'),
    };
    this.enter(decree);
    return decree;
  }

  /**
   * Takes in the decrees that are news, and returns whether there were any. A full member vouches for all that
   * it passes on, since it could have issued them itself. From anyone else, only those count that a full member
   * signed, and a device's notice that it has left.
   */
  merge(decrees: readonly Decree[], vouched: boolean): boolean {
    let changed = false;
    let pending = decrees.filter((decree) => this.isNews(decree));
    for (;;) {
      // Admitting one issuer may make its decrees count, so look again after each.
      const next = pending.find((decree) => vouched || this.speaksForItself(decree));
      if (!next) return changed;
      if (!verify(next.issuer, signedBytes(next), Buffer.from(next.signature, 'base64'))) return changed;
      this.enter(next);
      // An old removal that the bound pushes straight out again is no news, or it would go round for ever.
      changed ||= !this.isNews(next);
      pending = pending.filter((decree) => decree !== next && this.isNews(decree));
    }
  }

  /** Starts on a new pool: this node's own departure from the last one no longer counts. */
  beginPool(): void {
    this.lasting.delete(this.identity.id);
    this.passes.delete(this.identity.id);
    this.floor = Math.max(this.floor, this.now());
  }

  /** Forgets the pool, but for the decree by which this node left it, to show to members who missed that. */
  clear(): void {
    const own = this.lasting.get(this.identity.id);
    this.lasting.clear();
    this.passes.clear();
    if (own?.status === 'removed') this.lasting.set(own.subject, own);
  }

  private isNews(decree: Decree): boolean {
    return beats(decree, this.tableFor(decree.status).get(decree.subject));
  }

  private speaksForItself({ subject, issuer, status, serial }: Decree): boolean {
    const known = this.tableFor(status).has(subject);
    if (isEnd(status) && subject === issuer && subject !== this.identity.id) return known;
    return this.isTrusted(issuer) && (known || isEnd(status) || serial > this.floor);
  }

  private tableFor(status: Status): Map<string, Decree> {
    return isPass(status) ? this.passes : this.lasting;
  }

  private enter(decree: Decree): void {
    const table = this.tableFor(decree.status);
    table.set(decree.subject, decree);
    const ended = [...table.values()]
      .filter(({ status }) => isEnd(status))
      .sort((a, b) => b.serial - a.serial);
    for (const { subject, serial } of ended.slice(MAX_REMOVED_DEVICES)) {
      table.delete(subject);
      this.floor = Math.max(this.floor, serial);
    }
  }
}
