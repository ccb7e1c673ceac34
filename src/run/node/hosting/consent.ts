import { messageOf } from '../../../base/errors.js';
import type { Log } from '../../../base/log.js';
import { quote } from '../../../base/text.js';
import type { Membership } from '../../../p2p/membership/membership.js';
import { findPeer } from '../../../p2p/membership/resolve-peer.js';
import type { Storage } from '../cluster/storage.js';

/** The value of `--accept-services`. */
export type AcceptedMembers = 'all' | readonly string[];

/** Decides whose code this node runs: its own user's, and that of the members that `--accept-services` names. */
export class ServiceConsent {
  /**
   * Maps each name to a member ID. A member can choose any name, so a name stays bound to the first member that it
   * matched until that member is removed from the pool.
   */
  private readonly bound = new Map<string, string>();
  private readonly warned = new Set<string>();

  constructor(
    private readonly accepted: AcceptedMembers,
    private readonly membership: Membership,
    private readonly storage: Storage,
    private readonly log: Log,
  ) {
    const rows = storage.read<{ label: string; member: string }>('SELECT * FROM consents');
    for (const { label, member } of rows) {
      if (accepted !== 'all' && accepted.includes(label)) this.bound.set(label, member);
      else storage.write('DELETE FROM consents WHERE label = ?', label);
    }
  }

  owners(): string[] {
    const { accepted, membership } = this;
    if (membership.guestSession) return [membership.self];
    const others =
      accepted === 'all'
        ? membership.memberList.permanentRecords().map(({ subject }) => subject)
        : accepted.flatMap((label) => this.resolveLabel(label) ?? []);
    return [...new Set([membership.self, ...others.filter((id) => this.isInGoodStanding(id))])];
  }

  /** The services of a member that left voluntarily keep running. Those of a member that was removed do not. */
  private isInGoodStanding(id: string): boolean {
    const record = this.membership.memberList.recordOf(id);
    return record !== undefined && (record.status !== 'removed' || record.issuer === id);
  }

  private resolveLabel(label: string): string | undefined {
    const { membership } = this;
    const bound = this.bound.get(label);
    if (bound !== undefined && this.isInGoodStanding(bound)) return bound;
    try {
      const members = membership.memberList.trusted().map((id) => ({ id, name: membership.nameOf(id) }));
      const found = findPeer(label, members);
      if (!found) return undefined;
      this.storage.write('REPLACE INTO consents VALUES (?, ?)', label, found.id);
      this.bound.set(label, found.id);
      this.log.info(`--accept-services ${quote(label)} means ${found.name} (${found.id}).`);
      return found.id;
    } catch (error) {
      if (!this.warned.has(label)) this.log.warn(`--accept-services: ${messageOf(error)}`);
      this.warned.add(label);
      return undefined;
    }
  }
}
