import { type Clock, type Instant, isWithin } from '../../base/clock.js';
import { SECOND } from '../../base/units.js';
import type { Member, Network } from '../../p2p/rpc/network.js';
import { formatId, keyRef } from '../../protocol/ref.js';
import type { Reading } from '../model/hybrid-clock.js';
import { rank } from './rendezvous.js';

/**
 * How long a member may read from its own copy after a pulse. It is shorter than the silence that ends a link, and
 * longer than two pulses, because the member that answers them counts from the one before.
 */
export const LEASE_MS = 4.25 * SECOND;

/** What a member says of itself in every pulse. */
export interface Status {
  /** Rises with every status that it sends. */
  readonly serial: number;
  /** Rises whenever its view changes, and when it wakes. */
  readonly epoch: number;
  /** The receiver's epoch, as the sender last heard it. */
  readonly echo: number;
  /** A hash of whom it has links to, and of which of them are leaving. */
  readonly view: string;
  readonly isLeaving: boolean;
  readonly progress: Progress;
  /** Each rises at an event that may call for repair: room came free there or entries expired, or spares gave way. */
  readonly freed: number;
  readonly yielded: number;
  readonly spareRoomBytes: number;
  readonly time: Reading;
}

/**
 * How far a member has come since the members last changed.
 * - synced: no holder has a stale copy of its partitions, and none has a spare that is a last copy
 * - repaired: it has also made the copies that it could
 */
export type Progress = 'behind' | 'synced' | 'repaired';

/** Who is in reach, what each last said, and so who should hold what. */
export class View {
  epoch = 0;
  hash = '';
  isLeaving = false;
  /** The members that take data: those that are not leaving, or all if all are. */
  staying: readonly Member[] = [];
  /** How many members the list had, this node included, when last looked at. */
  listedCount = 1;
  private readonly heard = new Map<string, { status: Status; leaseFrom: Instant | undefined }>();
  private rankings = new Map<number, string[]>();

  constructor(
    private readonly network: Network,
    private readonly clock: Clock,
  ) {
    this.refresh();
  }

  /** Starts a new epoch, with the links as they are now. */
  refresh(): void {
    const members = [this.network.self, ...this.network.peers()];
    for (const id of this.heard.keys())
      if (!members.some((member) => member.id === id)) this.heard.delete(id);
    const staying = members.filter(({ id }) => !this.leaves(id));
    this.staying = staying.length > 0 ? staying : members;
    const names = members.map(({ id, boot }) => `${id} ${boot} ${String(this.leaves(id))}`);
    this.hash = formatId(keyRef(names.sort().join()));
    this.rankings = new Map();
    this.epoch++;
    this.countListed();
  }

  countListed(): void {
    this.listedCount = this.network.listed().length + 1;
  }

  /** @param leaseFrom A time at which the member had not yet made this status. */
  hear(id: string, status: Status, leaseFrom: Instant | undefined): void {
    this.heard.set(id, { status, leaseFrom });
  }

  statusOf(id: string): Status | undefined {
    return this.heard.get(id)?.status;
  }

  leaves(id: string): boolean {
    return id === this.network.self.id ? this.isLeaving : this.statusOf(id)?.isLeaving === true;
  }

  /** The staying members, in the order in which they should hold a partition. */
  ranking(partition: number): readonly string[] {
    let ranking = this.rankings.get(partition);
    if (!ranking) this.rankings.set(partition, (ranking = rank(partition, this.staying).map(({ id }) => id)));
    return ranking;
  }

  homeOf(partition: number): string {
    return this.ranking(partition)[0] as string;
  }

  /** Whether every member in reach has this view, knows that this node has, and has come this far in it. */
  allAre(progress: Progress): boolean {
    return this.network.peers().every(({ id }) => this.is(id, progress));
  }

  /** Whether a copy that this node holds of that home's partitions is current. */
  hasLeaseFrom(home: string): boolean {
    const leaseFrom = this.heard.get(home)?.leaseFrom;
    return leaseFrom !== undefined && this.is(home, 'synced') && isWithin(this.clock, leaseFrom, LEASE_MS);
  }

  private is(id: string, progress: Progress): boolean {
    const status = this.statusOf(id);
    if (status?.view !== this.hash || status.echo !== this.epoch) return false;
    return progress === 'behind' || status.progress === progress || status.progress === 'repaired';
  }
}
