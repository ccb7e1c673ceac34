import type { Eventually } from '../../base/async.js';
import { type Access, KeyedLock } from '../../base/keyed-lock.js';
import { lockKeyOf, partitionOf, PARTITIONS, type Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type { PoolContext } from './context.js';
import { Partition } from './partition.js';
import { RetryableError } from './retryable.js';

/** The partitions that this node is the primary of in the current term, and the locks that order their operations. */
export class PartitionTable {
  /** An operation on one key takes its partition's shared lock, and one on a whole partition the exclusive lock. */
  private readonly partitionLocks = new KeyedLock<number>();
  private readonly keyLocks = new KeyedLock<number>();
  private readonly partitions = new Array<Partition | undefined>(PARTITIONS).fill(undefined);
  /** The replicas of the partitions that had an operation in progress when their term ended. */
  private readonly unsettled = new Map<number, readonly string[]>();

  constructor(private readonly context: PoolContext) {}

  /** The partition, if this node is its primary and a term is open. */
  ownPartition(number: number): Partition | undefined {
    const { terms, view, self } = this.context;
    if (!terms.isOpen || view.primaryOf(number) !== self) return undefined;
    return (this.partitions[number] ??= new Partition(number, terms));
  }

  /** The partitions of this primary that have entries, or may have. */
  all(): Partition[] {
    return this.partitions.filter((partition) => partition !== undefined);
  }

  /**
   * Returns this node's copy if it is known to be current, and undefined if the key is known not to exist. A replica
   * knows that its copy is current while it has a lease from the primary. The entry borrows its bytes from the store.
   */
  readLocal(ref: Ref): Entry | undefined | 'unknown' {
    const { store, terms, view, self } = this.context;
    const number = partitionOf(ref);
    if (!terms.isOpen) return 'unknown';
    const primary = view.primaryOf(number);
    if (primary !== self)
      return (view.hasLeaseFrom(primary) ? store.entries.get(ref) : undefined) ?? 'unknown';
    const partition = this.partitions[number];
    // A write must not be visible before it is replicated, because a retry could then apply it a second time.
    if (partition?.isSynced === false || this.isBeingChanged(number, ref)) return 'unknown';
    return store.entries.get(ref) ?? (partition?.overflowHolders.length ? 'unknown' : undefined);
  }

  /** Runs a task under the partition's exclusive lock. It throws `RetryableError` if this node is not its primary. */
  async withPartition<T>(number: number, task: (partition: Partition) => Promise<T>): Promise<T> {
    const partition = this.requireOwn(number);
    return this.partitionLocks.run(number, 'exclusive', () => {
      partition.check();
      return task(partition);
    });
  }

  /** Like `withPartition`, under one key's lock. A task that need not wait runs, and may throw, synchronously. */
  withKey<T>(ref: Ref, access: Access, task: (partition: Partition) => Eventually<T>): Eventually<T> {
    const { partitionLocks, keyLocks } = this;
    const number = partitionOf(ref);
    const partition = this.requireOwn(number);
    const key = lockKeyOf(ref);
    if (
      partitionLocks.isIdle ||
      (partitionLocks.isFreeFor(number, 'shared') && keyLocks.isFreeFor(key, access))
    ) {
      const result = task(partition);
      if (result instanceof Promise) this.holdUntil(result, number, key, access);
      return result;
    }
    return partitionLocks.run(number, 'shared', () =>
      keyLocks.run(key, access, () => {
        partition.check();
        return task(partition);
      }),
    );
  }

  /** Call it when a term ends. A copy that is still on its way to a replica would be missed by the next survey. */
  closed(): void {
    for (const { number, replicas } of this.all()) {
      if (this.partitionLocks.isLocked(number))
        this.unsettled.set(number, [...new Set([...replicas, ...(this.unsettled.get(number) ?? [])])]);
    }
  }

  /** Asks every member which partitions it stores, and rebuilds the table for the term that is about to open. */
  async survey(): Promise<void> {
    const { network, store, terms, view, self } = this.context;
    const term = terms.current;
    const unsettled = [...this.unsettled];
    const settled = unsettled.filter(([number]) => !this.partitionLocks.isLocked(number));
    const answers = await Promise.all(
      network
        .peers()
        .map(async ({ id }) => ({ id, held: await this.context.call(id, 'listPartitions', null) })),
    );
    if (term !== terms.current) return;

    const replicas = new Map(store.entries.table.partitions().map((number) => [number, new Set<string>()]));
    const add = (number: number, member: string): void =>
      void replicas.set(number, (replicas.get(number) ?? new Set<string>()).add(member));
    for (const { id, held } of answers) for (const number of held) add(number, id);
    for (const [number] of settled) this.unsettled.delete(number);
    for (const [number, members] of this.unsettled)
      for (const member of members) if (network.member(member)) add(number, member);

    this.partitions.fill(undefined);
    for (const [number, members] of replicas)
      if (view.primaryOf(number) === self)
        this.partitions[number] = new Partition(number, terms, [...members]);
  }

  private holdUntil(done: Promise<unknown>, number: number, key: number, access: Access): void {
    this.partitionLocks.acquire(number, 'shared');
    this.keyLocks.acquire(key, access);
    const release = (): void => {
      this.keyLocks.release(key);
      this.partitionLocks.release(number);
    };
    done.then(release, release);
  }

  private requireOwn(number: number): Partition {
    const partition = this.ownPartition(number);
    if (!partition) throw new RetryableError();
    return partition;
  }

  private isBeingChanged(number: number, ref: Ref): boolean {
    const { partitionLocks, keyLocks } = this;
    if (partitionLocks.isIdle) return false;
    return !partitionLocks.isFreeFor(number, 'shared') || !keyLocks.isFreeFor(lockKeyOf(ref), 'shared');
  }
}
