import { andThen, type Eventually } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { idRef, partitionOf, type Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type {
  KeyPage,
  Moved,
  PoolArgs,
  PoolHandlers,
  PoolResult,
  PrimaryCalls,
  PurgeArgs,
  ScanArgs,
} from '../cluster/calls.js';
import { InterruptedError, isRetryable, type PoolContext, REROUTE_TIMEOUT_MS } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import { isRefusal } from '../model/errors.js';
import type { Amendment } from '../model/manifest.js';
import type { Attempts, OperationId, WriteOutcome } from '../model/operations.js';
import { isLive } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import { Batcher } from './batcher.js';

const RETRY_MS = 10;

export interface EntryDescription {
  /** The entry has its value only if it is a manifest. It may be a tombstone. */
  readonly entry: Entry;
  readonly size: number;
  readonly holders: string[];
}

/** Computes a key's next entry from its current one, whose bytes may be borrowed. It may be called more than once. */
export type Revise = (old: Entry | undefined) => { entry: Entry; keepsExpiry: boolean } | undefined;

/**
 * Sends each operation to its partition's primary, and retries at the new primary after a view change. An operation
 * that needs only this node's store returns synchronously, without a promise.
 */
export class KeyRouter {
  /** The updates whose primaries may call back with `revise`, by the ticket of their latest attempt. */
  private readonly revisers = new Map<number, Revise>();
  private tickets = 0;
  private readonly batcher: Batcher;

  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
  ) {
    this.batcher = new Batcher(context, partitionTable, (entry, attempts) => this.send(entry, attempts));
  }

  /** An entry that is returned synchronously borrows its bytes from the store. */
  read(ref: Ref): Eventually<Entry | undefined> {
    const local = this.readLocal(ref);
    if (local !== 'unknown') return isLive(local) ? local : undefined;
    return this.route(partitionOf(ref), 'read', () => ({ ref: refToWire(ref) })).then((found) =>
      found ? this.context.codec.decode(found) : undefined,
    );
  }

  /** Returns this node's copy if it is known to be current, and undefined if the key is known not to exist. */
  readLocal(ref: Ref): Entry | undefined | 'unknown' {
    const { store, view } = this.context;
    const number = partitionOf(ref);
    const partition = this.partitionTable.ownPartition(number);
    if (partition) {
      // A write must not be visible before it is replicated, because a retry could then apply it a second time.
      if (!partition.isSynced || this.partitionTable.isBusy(number)) return 'unknown';
      return store.entries.get(ref) ?? (partition.overflowHolders.size === 0 ? undefined : 'unknown');
    }
    const isLeased = this.partitionTable.isOpen && view.hasLeaseFrom(view.primaryOf(number));
    return (isLeased ? store.entries.get(ref) : undefined) ?? 'unknown';
  }

  has(ref: Ref): Eventually<boolean> {
    const local = this.readLocal(ref);
    return local === 'unknown' ? this.describe(ref).then((found) => isLive(found?.entry)) : isLive(local);
  }

  async describe(ref: Ref, everywhere = false): Promise<EntryDescription | undefined> {
    const found = await this.route(partitionOf(ref), 'describe', () => ({ ref: refToWire(ref), everywhere }));
    if (!found) return undefined;
    return { entry: this.context.codec.decode(found.brief[0]), size: found.brief[1], holders: found.holders };
  }

  /**
   * Sends a write down the first of three paths that applies. The caller must leave the entry's bytes unchanged.
   * 1. The local store alone, if this node is the primary and no other member is involved.
   * 2. A batch, for a pinned value with one spare copy when both members have room. This is a default `set` in a pool.
   * 3. A `write` call to the primary, for all others and for every retry.
   */
  write(entry: Entry): Eventually<WriteOutcome> {
    return this.writeLocal(entry) ?? this.batcher.add(entry) ?? this.send(entry, this.begin());
  }

  /** Resolves with whether there was a value. */
  delete(tombstone: Entry): Eventually<boolean> {
    return andThen(this.write(tombstone), ({ wasLive }) => wasLive);
  }

  /** Reads and writes a key atomically. Resolves with null if `revise` returned nothing to write. */
  update(ref: Ref, revise: Revise): Eventually<WriteOutcome | null> {
    const local = this.isLocalOnly(ref, 1, false) ? this.readLocal(ref) : 'unknown';
    if (local === 'unknown') return this.updateAtPrimary(ref, revise);
    const revision = revise(isLive(local) ? local : undefined);
    return revision ? (this.writeLocal(revision.entry) ?? this.updateAtPrimary(ref, revise)) : null;
  }

  handlers(): PoolHandlers<'revise'> {
    const { codec } = this.context;
    return {
      revise: ({ ticket, old }) => {
        const revise = this.revisers.get(ticket);
        if (!revise) return 'MOVED';
        const revision = revise(old ? codec.decode(old) : undefined);
        return revision ? { entry: codec.encode(revision.entry), keepsExpiry: revision.keepsExpiry } : null;
      },
    };
  }

  relocate(ref: Ref, from: string): Promise<boolean> {
    return this.route(partitionOf(ref), 'relocate', () => ({ ref: refToWire(ref), from }));
  }

  amend(amendment: Pick<Amendment, 'owner' | 'valueId'> & Partial<Amendment>): Promise<boolean> {
    const { owner, valueId, add = [], remove = [], isLost = false } = amendment;
    return this.route(partitionOf(idRef(owner)), 'amend', () => ({ owner, valueId, add, remove, isLost }));
  }

  scan(args: ScanArgs): Promise<KeyPage> {
    return this.route(args.partition, 'scan', () => args);
  }

  /** Deletes a writer's entries in one partition, and counts them. */
  purge(args: PurgeArgs): Promise<number> {
    return this.route(args.partition, 'purge', () => args);
  }

  /** Whether a change to this entry involves no other member and no chunks. */
  private isLocalOnly(ref: Ref, copies: number, requiresAllCopies: boolean): boolean {
    const { partitionTable } = this;
    const number = partitionOf(ref);
    const partition = partitionTable.ownPartition(number);
    if (!partition || partitionTable.isBusy(number)) return false;
    // A lone node skips the partition's state, because reading it would cost three cache misses.
    const { isSoleMember } = partitionTable;
    if (!isSoleMember && (partition.replicas.size > 0 || partition.repair !== 'none')) return false;
    const isOneCopy = copies === 1 || (isSoleMember && !requiresAllCopies);
    return isOneCopy && !this.context.store.entries.isManifest(ref);
  }

  /** Applies a write that involves only this node. Returns undefined if it involves others, or does not fit here. */
  private writeLocal(entry: Entry): WriteOutcome | undefined {
    const { store, timestamps } = this.context;
    if (!this.isLocalOnly(entry, entry.copies, entry.requiresAllCopies)) return undefined;
    const stamp = timestamps.toWire(entry.stamp);
    const { isSoleMember } = this.partitionTable;
    if (entry.kind === 'tombstone')
      return isSoleMember ? { stamp, copies: 1, wasLive: store.entries.delete(entry) } : undefined;
    const refusal = store.entries.put(entry);
    return refusal ? undefined : { stamp, copies: 1, wasLive: false };
  }

  private begin(): Attempts {
    return { operation: this.context.operations.begin(), made: 0, mayHaveApplied: false };
  }

  private send(entry: Entry, attempts: Attempts): Promise<WriteOutcome> {
    return this.routeOnce(entry, 'write', attempts, (operation, isRetry) => ({
      entry: this.context.codec.encode(entry),
      operation,
      isRetry,
    }));
  }

  private async updateAtPrimary(ref: Ref, revise: Revise): Promise<WriteOutcome | null> {
    let ticket = 0;
    try {
      return await this.routeOnce(ref, 'update', this.begin(), (operation, isRetry) => {
        this.revisers.delete(ticket);
        this.revisers.set((ticket = ++this.tickets), revise);
        return { ref: refToWire(ref), ticket, operation, isRetry };
      });
    } finally {
      this.revisers.delete(ticket);
    }
  }

  /** Routes a change under one operation ID, so that it is applied once however often it is retried. */
  private async routeOnce<M extends 'write' | 'update'>(
    ref: Ref,
    method: M,
    attempts: Attempts,
    argsFor: (operation: OperationId, isRetry: boolean) => PoolArgs<M>,
  ): Promise<Exclude<PoolResult<M>, Moved>> {
    const { operations, timestamps } = this.context;
    try {
      const args = (): PoolArgs<M> => argsFor(operations.idOf(attempts.operation), attempts.made++ > 0);
      const outcome = await this.route(partitionOf(ref), method, args, (failure) => {
        if (failure instanceof LinkLost || failure instanceof InterruptedError)
          attempts.mayHaveApplied = true;
      });
      if (outcome) timestamps.fromWire(outcome.stamp);
      return outcome;
    } catch (error) {
      if (!attempts.mayHaveApplied || !isRefusal(error)) throw error;
      throw unavailable(
        'A member went out of reach during the write, and the others cannot hold all of its copies. ' +
          'It may have been stored.\nSee `memcli peers`, and write it again.',
      );
    } finally {
      operations.end(attempts.operation);
    }
  }

  /** @param args Builds the call's arguments again for each attempt. */
  private async route<M extends keyof PrimaryCalls>(
    partition: number,
    method: M,
    args: () => PoolArgs<M>,
    onRetry?: (failure: unknown) => void,
  ): Promise<Exclude<PoolResult<M>, Moved>> {
    const { clock, view } = this.context;
    let deadline: number | undefined;
    for (;;) {
      if (!this.partitionTable.isOpen) await this.partitionTable.untilOpen();
      try {
        return await this.context.call(view.primaryOf(partition), method, args());
      } catch (error) {
        if (!isRetryable(error)) throw error;
        onRetry?.(error);
      }
      if (clock.elapsed() >= (deadline ??= clock.elapsed() + REROUTE_TIMEOUT_MS) || this.context.stopped) {
        throw unavailable(
          'The members disagree about who is in the pool. Run `memcli doctor` on each to see which cannot reach which.',
        );
      }
      await clock.sleep(RETRY_MS);
    }
  }
}
