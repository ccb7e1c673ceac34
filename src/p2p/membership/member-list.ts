import { type Identity, MAX_REMOVED_DEVICES, verify } from './identity.js';
import type { MembershipRecord } from './messages.js';

type RecordStatus = MembershipRecord['status'];

/** When two records have the same serial number, the one whose status comes later in this list wins. */
const STRICTNESS: readonly RecordStatus[] = ['member', 'guest', 'disconnected', 'guest-ended', 'removed'];

/** A pass is a membership record that admits a guest, or ends its admission. */
export const isPass = (status: RecordStatus): boolean => status === 'guest' || status === 'guest-ended';
export const isEnd = (status: RecordStatus): boolean => status === 'removed' || status === 'guest-ended';

function signedBytes({
  subject,
  name,
  status,
  serial,
  issuer,
  boots,
}: Omit<MembershipRecord, 'signature'>): Buffer {
  return Buffer.from(
    JSON.stringify(['memcloud decree 1', subject, name, status, serial, issuer, boots ?? null]),
  );
}

function supersedes(record: MembershipRecord, old: MembershipRecord | undefined): boolean {
  if (!old) return true;
  const order =
    record.serial - old.serial || STRICTNESS.indexOf(record.status) - STRICTNESS.indexOf(old.status);
  return order === 0 ? record.signature > old.signature : order > 0;
}

/**
 * The latest membership record of each device. Lists merge to the same result in any order, so members simply send each
 * other theirs. Guest passes are kept in a table of their own, because they end with the process and must not replace a
 * permanent record.
 */
export class MemberList {
  private readonly permanent = new Map<string, MembershipRecord>();
  private readonly passes = new Map<string, MembershipRecord>();

  /**
   * @param floor A record that an unknown device presents as proof of its own admission counts only if its serial
   * number is above this. An older record may be from an earlier pool, or may have been superseded by a removal that
   * this node has forgotten.
   */
  constructor(
    private readonly identity: Identity,
    private readonly now: () => number,
    stored: readonly MembershipRecord[] = [],
    public floor = 0,
  ) {
    for (const record of stored) this.permanent.set(record.subject, record);
  }

  recordOf(id: string): MembershipRecord | undefined {
    return this.permanent.get(id);
  }

  passOf(id: string): MembershipRecord | undefined {
    return this.passes.get(id);
  }

  /** Whether another device is a full member, connected or not. */
  isTrusted(id: string): boolean {
    const status = this.permanent.get(id)?.status;
    return id !== this.identity.id && (status === 'member' || status === 'disconnected');
  }

  trusted(): string[] {
    return [...this.permanent.keys()].filter((id) => this.isTrusted(id));
  }

  /** The passes of other devices that are guests now. */
  guestPasses(): MembershipRecord[] {
    return [...this.passes.values()].filter(
      ({ subject, status }) => status === 'guest' && subject !== this.identity.id && !this.isTrusted(subject),
    );
  }

  permanentRecords(): MembershipRecord[] {
    return [...this.permanent.values()];
  }

  allRecords(): MembershipRecord[] {
    return [...this.permanent.values(), ...this.passes.values()];
  }

  issue(subject: string, name: string, status: RecordStatus, boots?: [string, string]): MembershipRecord {
    // A permanent record's serial number is above all those seen, so a slow clock cannot put it below a floor.
    const seen = isPass(status) ? [this.passes.get(subject)] : this.permanentRecords();
    const serial = Math.max(this.now(), ...seen.map((record) => (record?.serial ?? 0) + 1));
    const unsigned = { subject, name, status, serial, issuer: this.identity.id, ...(boots && { boots }) };
    const record = {
      ...unsigned,
      signature: Buffer.from(this.identity.sign(signedBytes(unsigned))).toString('base64'),
    };
    this.insert(record);
    return record;
  }

  /**
   * Inserts the records that supersede those here, and returns whether there were any.
   *
   * @param vouched Whether a full member sent them. It could have issued them itself, so all of them count. From any
   * other device, a record counts only if a full member signed it, or if it says that its signer has left.
   */
  merge(records: readonly MembershipRecord[], vouched: boolean): boolean {
    let changed = false;
    let pending = records.filter((record) => this.isNewer(record));
    for (;;) {
      // A record may admit the issuer of others, so the search starts again after each one.
      const next = pending.find((record) => vouched || this.isAuthoritative(record));
      if (!next) return changed;
      if (!verify(next.issuer, signedBytes(next), Buffer.from(next.signature, 'base64'))) return changed;
      this.insert(next);
      // MAX_REMOVED_DEVICES may drop an old removal at once. As a change, it would be gossiped for ever.
      changed ||= !this.isNewer(next);
      pending = pending.filter((record) => record !== next && this.isNewer(record));
    }
  }

  /** Prepares to join a new pool, in which this node's departure from the last one no longer counts. */
  beginPool(): void {
    this.permanent.delete(this.identity.id);
    this.passes.delete(this.identity.id);
    this.floor = Math.max(this.floor, this.now());
  }

  /** Forgets the pool. Only the record of this node's departure is kept, to show to members that missed it. */
  clear(): void {
    const own = this.permanent.get(this.identity.id);
    this.permanent.clear();
    this.passes.clear();
    if (own?.status === 'removed') this.permanent.set(own.subject, own);
  }

  private isNewer(record: MembershipRecord): boolean {
    return supersedes(record, this.tableFor(record.status).get(record.subject));
  }

  private isAuthoritative({ subject, issuer, status, serial }: MembershipRecord): boolean {
    const known = this.tableFor(status).has(subject);
    if (isEnd(status) && subject === issuer && subject !== this.identity.id) return known;
    return this.isTrusted(issuer) && (known || isEnd(status) || serial > this.floor);
  }

  private tableFor(status: RecordStatus): Map<string, MembershipRecord> {
    return isPass(status) ? this.passes : this.permanent;
  }

  private insert(record: MembershipRecord): void {
    const table = this.tableFor(record.status);
    table.set(record.subject, record);
    const ended = [...table.values()]
      .filter(({ status }) => isEnd(status))
      .sort((a, b) => b.serial - a.serial);
    for (const { subject, serial } of ended.slice(MAX_REMOVED_DEVICES)) {
      table.delete(subject);
      this.floor = Math.max(this.floor, serial);
    }
  }
}
