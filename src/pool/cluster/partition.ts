import type { Terms } from './terms.js';

const NO_MEMBERS: readonly string[] = [];

export interface RepairFindings {
  underReplicated: number;
  /** Whether some entry lacks a copy, or has one on the wrong member. */
  isDegraded: boolean;
}

/**
 * What a primary knows about one of its partitions, for one term. Writes and repair report what they did, and this
 * class alone decides what follows from that.
 */
export class Partition {
  private others: readonly string[];
  private overflow = NO_MEMBERS;
  private synced: boolean;
  /**
   * - none: every entry has its copies, on the right members
   * - degraded: some do not, but a repair is running, or the last one did all that is possible now
   * - due: the next round of repair should look at it
   */
  private repairState: 'none' | 'degraded' | 'due';
  private shortCount = 0;
  /** These two counters let a repair tell whether a write overflowed, or failed midway, while it ran. */
  private overflowCount = 0;
  private failureCount = 0;
  private readonly term: number;

  /** @param surveyed The other members that store entries of it. It is undefined if no member stores any. */
  constructor(
    readonly number: number,
    private readonly terms: Terms,
    surveyed?: readonly string[],
  ) {
    this.term = terms.current;
    this.others = surveyed ?? NO_MEMBERS;
    this.synced = !surveyed;
    this.repairState = surveyed ? 'due' : 'none';
  }

  /** The other members that may store entries of it. A write replaces or drops the key's copy on each of them. */
  get replicas(): readonly string[] {
    return this.others;
  }

  /** The replicas that may store the newest version of a key which the primary lacks, usually for want of room. */
  get overflowHolders(): readonly string[] {
    return this.overflow;
  }

  /** Whether no replica can have a stale copy. If one might, reads ask all replicas. */
  get isSynced(): boolean {
    return this.synced;
  }

  get isRepairDue(): boolean {
    return this.repairState === 'due';
  }

  get isDegraded(): boolean {
    return this.repairState !== 'none';
  }

  /** How many entries were under-replicated at the last count. */
  get underReplicated(): number {
    return this.shortCount;
  }

  /** Throws `RetryableError` if the term has ended. Call it after each `await`, before acting on the result. */
  check(): void {
    this.terms.check(this.term);
  }

  /** Call it before a copy is sent, because the call's outcome may never be known. */
  addReplica(member: string): void {
    if (!this.others.includes(member)) this.others = [...this.others, member];
  }

  /** Call it under the partition's exclusive lock, for a member that stores nothing of the partition. */
  removeReplica(member: string): void {
    this.others = this.others.filter((other) => other !== member);
  }

  /** Call it before the primary is left without its own copy of an entry that this member has. */
  addOverflowHolder(member: string): void {
    if (!this.overflow.includes(member)) this.overflow = [...this.overflow, member];
    this.overflowCount++;
  }

  noteWrite(isUnderReplicated: boolean, hasOverflowed: boolean): void {
    if (isUnderReplicated) this.shortCount++;
    if (isUnderReplicated || hasOverflowed) this.requestRepair();
    else this.retryRepair();
  }

  /** Call it after a change that failed midway, which may have left some replicas with the old version. */
  noteFailure(): void {
    this.synced = false;
    this.failureCount++;
  }

  requestRepair(): void {
    this.repairState = 'due';
  }

  /** Requests a repair if the last one left work undone. */
  retryRepair(): void {
    if (this.repairState === 'degraded') this.requestRepair();
  }

  /** Runs a repair and records what it found. Writes may run meanwhile, and one that leaves work requests another. */
  async repairWith(repair: () => Promise<RepairFindings>): Promise<void> {
    const { overflowCount, failureCount, synced: wasSynced } = this;
    this.repairState = 'degraded';
    const found = await repair().catch((error: unknown) => {
      this.requestRepair();
      throw error;
    });
    if (this.overflowCount === overflowCount) this.overflow = NO_MEMBERS;
    if (this.failureCount === failureCount) this.synced = true;
    this.shortCount = found.underReplicated;
    if (!found.isDegraded && !this.isRepairDue) this.repairState = 'none';
    else if (!wasSynced) this.requestRepair(); // The sync pass makes no copies, so another pass must follow.
  }
}
