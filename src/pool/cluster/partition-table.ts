import { deferred, type Eventually } from '../../base/async.js';
import { type Instant, instant, isWithin } from '../../base/clock.js';
import { type Access, KeyedLock } from '../../base/keyed-lock.js';
import { SECOND } from '../../base/units.js';
import { RetryableError, type PoolContext } from './context.js';
import { LEASE_MS } from './view.js';

/** How long members wait for their views to agree. It outlasts every lease that was granted before they disagreed. */
export const AGREEMENT_TIMEOUT_MS = LEASE_MS;
/** After a stall this long, the others may have dropped this node. It is MAX_SILENCE_MS less HEARTBEAT_MS. */
export const STALL_MS = 2.5 * SECOND;
/** How long a node waits for a link before it serves alone: after it starts, and after it wakes from sleep. */
export const CONTACT_AT_START_MS = 2 * SECOND;
const CONTACT_AT_WAKE_MS = 5 * SECOND;

const POLL_MS = 10;

/** What the primary knows about one of its partitions. It is valid for one term. */
export interface PartitionState {
  readonly number: number;
  /** The other members that may store entries of it. A write replaces or drops the key's copy on each of them. */
  readonly replicas: Set<string>;
  /** The replicas that may store an entry which the primary lacks, usually for want of room. A miss asks them. */
  readonly overflowHolders: Set<string>;
  /** Counts the entries placed on overflow holders, so that repair can tell whether any were added while it ran. */
  overflowCount: number;
  /** Whether no replica can have a stale copy. If one might, reads ask all replicas. */
  isSynced: boolean;
  /** Counts the operations that failed midway, so that repair can tell whether any did while it ran. */
  failureCount: number;
  /**
   * Whether the partition needs repair.
   * - none: every entry has its copies, on the right members
   * - degraded: some do not, but a repair is running, or the last one did all that is possible now
   * - due: the next round of repair should look at it
   */
  repair: 'none' | 'degraded' | 'due';
  /** How many entries were under-replicated at the last count. */
  underReplicated: number;
}

/** Call it before the primary is left without its own copy of an entry that this member has. */
export function addOverflowHolder(partition: PartitionState, member: string): void {
  partition.overflowHolders.add(member);
  partition.overflowCount++;
}

/** Call it after a change that failed midway, which may have left some replicas with the old version. */
export function markUnsynced(partition: PartitionState): void {
  partition.isSynced = false;
  partition.failureCount++;
}

/** What an operation holds while it acts as a partition's primary. */
export interface PrimaryScope {
  readonly partition: PartitionState;
  /** Throws `RetryableError` if the term has ended. Call it after each `await`, before acting on the result. */
  readonly check: () => void;
}

export interface TermListener {
  /** This node's own view has changed, or it has woken from sleep. */
  viewChanged(): void;
  closed(): void;
  opened(): void;
}

/**
 * The partitions that this node is the primary of, and which replicas store their entries.
 *
 * All of this is valid for one *term*. A term ends when any member's view changes: operations wait, and the table is
 * discarded. The next term opens once the reachable members have the same view and have listed the partitions that they
 * store. A replica accepts changes only from the primary of its own view, which fences off earlier primaries.
 *
 * There is no election and no quorum. A term also opens when no member is reachable, or when the views still differ
 * after AGREEMENT_TIMEOUT_MS. Each side of a network split therefore accepts writes, and repair later keeps the one
 * with the highest timestamp.
 */
export class PartitionTable {
  /** A local counter that rises with any member's epoch. Unlike the epoch, it is never sent. */
  term = 0;
  /** An operation on one key takes its partition's shared lock, and one on a whole partition the exclusive lock. */
  readonly partitionLocks = new KeyedLock<number>();
  readonly keyLocks = new KeyedLock<number>();
  private isClosed = false;
  private opened = deferred();
  private partitions = new Map<number, PartitionState>();
  /** When this node last ran, to detect sleep. It is undefined for a pool's sole member, which cannot fall behind. */
  private lastRanAt: Instant | undefined;
  private aloneAfter = 0;
  private hasWoken = false;

  constructor(
    private readonly context: PoolContext,
    private readonly listener: TermListener,
  ) {}

  /** Whether a term is open. Reading it also detects that the node has slept, before it can answer from stale data. */
  get isOpen(): boolean {
    this.noticeSleep();
    return !this.isClosed;
  }

  /** Whether this node has just woken, in which case the calls in its buffers may be arbitrarily old. */
  get isWaking(): boolean {
    return !this.isOpen && this.hasWoken;
  }

  /** Whether this node was the only one on the member list at the last tick. */
  get isSoleMember(): boolean {
    return this.lastRanAt === undefined;
  }

  start(): void {
    this.aloneAfter = this.context.clock.elapsed() + CONTACT_AT_START_MS;
    if (this.context.view.listedCount > 1) this.viewChanged();
  }

  tick(): void {
    const { view, clock } = this.context;
    const { isOpen } = this;
    const { listedCount } = view;
    view.countListed();
    // The number of copies that an entry needs depends on the number of members.
    if (view.listedCount !== listedCount) for (const partition of this.all()) partition.repair = 'due';
    this.lastRanAt = isOpen && view.listedCount === 1 ? undefined : instant(clock);
  }

  noticeSleep(): void {
    if (this.hasStalled) this.viewChanged();
  }

  async untilOpen(): Promise<void> {
    while (!this.isOpen) await this.opened.promise;
  }

  /** The partition's state, if this node is its primary and a term is open. */
  ownPartition(number: number): PartitionState | undefined {
    if (!this.isOpen) return undefined;
    const { view, self } = this.context;
    return this.partitions.get(number) ?? (view.primaryOf(number) === self ? this.add(number) : undefined);
  }

  /** The partitions of this primary that have entries, or may have. */
  all(): PartitionState[] {
    return [...this.partitions.values()];
  }

  isBusy(number: number): boolean {
    return !this.partitionLocks.isIdle && this.partitionLocks.isLocked(number);
  }

  /** Runs a task under the partition's lock. It throws `RetryableError` if this node is not the partition's primary. */
  async asPrimary<T>(
    number: number,
    access: Access,
    task: (scope: PrimaryScope) => Eventually<T>,
  ): Promise<T> {
    const partition = this.ownPartition(number);
    if (!partition) throw new RetryableError();
    const check = this.guard();
    return this.partitionLocks.run(number, access, () => {
      check();
      return task({ partition, check });
    });
  }

  /** Returns a function that throws `RetryableError` once the current term has ended. */
  guard(): () => void {
    const { term } = this;
    return () => {
      if (!this.isOpen || this.term !== term) throw new RetryableError();
    };
  }

  viewChanged(): void {
    const { clock, view, network } = this.context;
    if (this.hasStalled) {
      this.hasWoken = true;
      this.context.timestamps.noteClockJump();
      this.aloneAfter = clock.elapsed() + CONTACT_AT_WAKE_MS;
      network.reconnect();
    }
    this.lastRanAt = instant(clock);
    view.refresh();
    this.endTerm();
    this.listener.viewChanged();
  }

  endTerm(): void {
    const term = ++this.term;
    this.isClosed = true;
    this.listener.closed();
    this.context.inBackground('survey the pool', async () => {
      await this.untilAgreed(term);
      while (term === this.term && !this.context.stopped && !(await this.rebuild(term))) {
        await this.context.clock.sleep(POLL_MS);
      }
    });
  }

  private get hasStalled(): boolean {
    return this.lastRanAt !== undefined && !isWithin(this.context.clock, this.lastRanAt, STALL_MS);
  }

  private async untilAgreed(term: number): Promise<void> {
    const { clock, network, view, log } = this.context;
    const deadline = clock.elapsed() + AGREEMENT_TIMEOUT_MS;
    for (; term === this.term && !this.context.stopped; await clock.sleep(POLL_MS)) {
      const peers = network.peers();
      if (peers.length === 0) {
        // After a sleep, what this node knew about members being down may be out of date.
        const areAllDown = network.listed().every((id) => !this.hasWoken && network.isDown(id));
        if (areAllDown || clock.elapsed() >= this.aloneAfter) return;
      } else if (view.isAgreed) return;
      else if (clock.elapsed() >= deadline && peers.every(({ id }) => view.statusOf(id))) {
        log.warn(
          'The members do not agree on who is in reach. `memcli doctor` on each shows whom it misses.',
        );
        return;
      }
    }
  }

  /** Asks every member which partitions it stores, and opens the term. Returns false if it must be retried. */
  private async rebuild(term: number): Promise<boolean> {
    const { network, store, view, self } = this.context;
    const surveys = await Promise.all(
      network
        .peers()
        .map(async ({ id }) => ({ id, held: await this.context.call(id, 'listPartitions', null) })),
    ).catch(() => undefined);
    this.noticeSleep();
    if (!surveys || term !== this.term) return false;

    this.partitions = new Map();
    for (const { id, held } of [{ id: self, held: store.entries.table.partitions() }, ...surveys]) {
      for (const number of held) {
        if (view.primaryOf(number) !== self) continue;
        const partition = this.partitions.get(number) ?? this.add(number);
        Object.assign(partition, { isSynced: false, repair: 'due' });
        if (id !== self) partition.replicas.add(id);
      }
    }
    this.isClosed = this.hasWoken = false;
    this.opened.resolve();
    this.opened = deferred();
    this.listener.opened();
    return true;
  }

  private add(number: number): PartitionState {
    const partition: PartitionState = {
      number,
      replicas: new Set(),
      overflowHolders: new Set(),
      overflowCount: 0,
      isSynced: true,
      failureCount: 0,
      repair: 'none',
      underReplicated: 0,
    };
    this.partitions.set(number, partition);
    return partition;
  }
}
