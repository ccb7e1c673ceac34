import { type Clock, type Instant, isWithin } from '../../base/clock.js';
import { SECOND } from '../../base/units.js';
import type { Member, Network } from '../../p2p/rpc/network.js';
import { formatId, keyRef, PARTITIONS } from '../../protocol/ref.js';
import type { ClockReading } from '../model/hybrid-clock.js';
import { rank } from '../placement/rendezvous.js';

/**
 * How long after a primary's heartbeat a replica may answer reads from its own copies. It is shorter than a link's
 * MAX_SILENCE_MS, so the lease ends before the primary writes without that replica. It is longer than two heartbeat
 * periods, because the member that replies to heartbeats counts from the previous one.
 */
export const LEASE_MS = 4.25 * SECOND;

/** What a member reports about itself in every heartbeat. */
export interface MemberStatus {
  /** Rises with every heartbeat that the member sends. */
  readonly serial: number;
  /** The number of the member's view. It rises whenever that view changes, and when the member wakes from sleep. */
  readonly epoch: number;
  /** Acknowledges the receiver's epoch, as the sender last saw it. */
  readonly echo: number;
  /** A hash of the members that it can reach, and of which are leaving. Members with equal hashes agree. */
  readonly view: string;
  readonly isLeaving: boolean;
  readonly progress: RepairProgress;
  /** Counts the times that the member gained free space or had entries expire, which may let repair do more. */
  readonly freed: number;
  /** Counts the spare copies that it evicted, which repair then makes elsewhere. */
  readonly yielded: number;
  readonly spareRoomBytes: number;
  readonly time: ClockReading;
}

/**
 * How far a member's repair has come since the last view change.
 * - behind: it has not compared its partitions with their replicas yet
 * - synced: no replica of its partitions has a stale copy, and no last copy is marked as a spare copy
 * - repaired: it has also made the missing copies, except those that lack room or wait for an unreachable member
 */
export type RepairProgress = 'behind' | 'synced' | 'repaired';

/** This node's view of the pool: the reachable members, their last heartbeats, and the resulting ranking. */
export class View {
  epoch = 0;
  hash = '';
  isLeaving = false;
  /** The members that are given data: those that are not leaving, or all of them if all are leaving. */
  staying: readonly Member[] = [];
  /** The size of the member list at the last count, including this node and unreachable members. */
  listedCount = 1;
  private readonly heard = new Map<string, { status: MemberStatus; leaseFrom: Instant | undefined }>();
  private readonly rankings = new Array<readonly string[] | undefined>(PARTITIONS);
  /** Partitions with the same ranking share one array, so that an operation finds it in the processor's cache. */
  private readonly distinctRankings = new Map<string, readonly string[]>();

  constructor(
    private readonly network: Network,
    private readonly clock: Clock,
  ) {
    this.refresh();
  }

  /** Starts a new epoch with the current links. */
  refresh(): void {
    const members = [this.network.self, ...this.network.peers()];
    for (const id of this.heard.keys())
      if (!members.some((member) => member.id === id)) this.heard.delete(id);
    const staying = members.filter(({ id }) => !this.leaves(id));
    this.staying = staying.length > 0 ? staying : members;
    const names = members.map(({ id, boot }) => `${id} ${boot} ${String(this.leaves(id))}`);
    this.hash = formatId(keyRef(names.sort().join()));
    this.rankings.fill(undefined);
    this.distinctRankings.clear();
    this.epoch++;
    this.countListed();
  }

  countListed(): void {
    this.listedCount = this.network.listed().length + 1;
  }

  /** @param leaseFrom A local time that is known to be before the member created this status. */
  record(id: string, status: MemberStatus, leaseFrom: Instant | undefined): void {
    this.heard.set(id, { status, leaseFrom });
  }

  statusOf(id: string): MemberStatus | undefined {
    return this.heard.get(id)?.status;
  }

  leaves(id: string): boolean {
    return id === this.network.self.id ? this.isLeaving : this.statusOf(id)?.isLeaving === true;
  }

  /** The staying members, in the order in which they should store a partition. The first is its primary. */
  ranking(partition: number): readonly string[] {
    return (this.rankings[partition] ??= this.computeRanking(partition));
  }

  primaryOf(partition: number): string {
    return this.ranking(partition)[0] as string;
  }

  /** Whether every reachable member has the same view, and has acknowledged this node's epoch. */
  get isAgreed(): boolean {
    return this.allHaveReached('behind');
  }

  allHaveReached(progress: RepairProgress): boolean {
    return this.network.peers().every(({ id }) => this.hasReached(id, progress));
  }

  /**
   * Whether this node may answer reads from its copies of that primary's partitions. One that is leaving may not, because
   * the others do not wait for it if its link drops.
   */
  hasLeaseFrom(primary: string): boolean {
    const leaseFrom = this.heard.get(primary)?.leaseFrom;
    return (
      !this.isLeaving &&
      leaseFrom !== undefined &&
      this.hasReached(primary, 'synced') &&
      isWithin(this.clock, leaseFrom, LEASE_MS)
    );
  }

  /** Whether a member has the same view, and has acknowledged this node's epoch. */
  agreesWith(id: string): boolean {
    return this.hasReached(id, 'behind');
  }

  private computeRanking(partition: number): readonly string[] {
    const ids = rank(partition, this.staying).map(({ id }) => id);
    const shared = this.distinctRankings.get(ids.join()) ?? ids;
    this.distinctRankings.set(ids.join(), shared);
    return shared;
  }

  private hasReached(id: string, progress: RepairProgress): boolean {
    const status = this.statusOf(id);
    if (status?.view !== this.hash || status.echo !== this.epoch) return false;
    return progress === 'behind' || status.progress === progress || status.progress === 'repaired';
  }
}
