import { andThen, type Eventually } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { idRef, partitionOf, type Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type {
  Answers,
  Args,
  HomeCalls,
  KeyPage,
  Moved,
  PurgeArgs,
  Result,
  ScanArgs,
} from '../cluster/calls.js';
import { type Context, Interrupted, isUpheaval, REROUTE_TIMEOUT_MS } from '../cluster/context.js';
import type { Homes } from '../cluster/partition-table.js';
import { isRefusal } from '../model/errors.js';
import type { Amendment } from '../model/manifest.js';
import type { OperationId, Outcome, Tries } from '../model/operations.js';
import { isLive } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import { Batcher } from './batcher.js';

const RETRY_MS = 10;

export interface Description {
  /** It carries its value only if that is a manifest. It may be a tombstone. */
  readonly entry: Entry;
  readonly size: number;
  readonly holders: string[];
}

/** Makes a key's next entry from its present one, whose bytes may be borrowed. It may be asked more than once. */
export type Revise = (old: Entry | undefined) => { entry: Entry; keepsExpiry: boolean } | undefined;

/**
 * Takes each operation to its partition's home, and to the next home if that one goes. What this node can
 * answer from its own store it answers at once, and no promise is made.
 */
export class Router {
  /** The updates that their homes may call back about, by the ticket of their latest try. */
  private readonly revisers = new Map<number, Revise>();
  private tickets = 0;
  private readonly batcher: Batcher;

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
  ) {
    this.batcher = new Batcher(context, homes, (entry, tries) => this.send(entry, tries));
  }

  /** An entry that is returned at once borrows its bytes from the store. */
  read(ref: Ref): Eventually<Entry | undefined> {
    const local = this.readLocal(ref);
    if (local !== 'unknown') return isLive(local) ? local : undefined;
    return this.route(partitionOf(ref), 'read', () => ({ ref: refToWire(ref) })).then((found) =>
      found ? this.context.codec.decode(found) : undefined,
    );
  }

  /** This node's copy if that is known to be current, and undefined if it is known that there is none. */
  readLocal(ref: Ref): Entry | undefined | 'unknown' {
    const { store, view } = this.context;
    const number = partitionOf(ref);
    const partition = this.homes.mine(number);
    if (partition) {
      // A write that is under way is not shown before its copies are made: a retry could apply it again.
      if (!partition.isSynced || this.homes.isBusy(number)) return 'unknown';
      return store.entries.get(ref) ?? (partition.lodgers.size === 0 ? undefined : 'unknown');
    }
    const isLeased = this.homes.isOpen && view.hasLeaseFrom(view.homeOf(number));
    return (isLeased ? store.entries.get(ref) : undefined) ?? 'unknown';
  }

  has(ref: Ref): Eventually<boolean> {
    const local = this.readLocal(ref);
    return local === 'unknown' ? this.describe(ref).then((found) => isLive(found?.entry)) : isLive(local);
  }

  async describe(ref: Ref, everywhere = false): Promise<Description | undefined> {
    const found = await this.route(partitionOf(ref), 'describe', () => ({ ref: refToWire(ref), everywhere }));
    if (!found) return undefined;
    return { entry: this.context.codec.decode(found.brief[0]), size: found.brief[1], holders: found.holders };
  }

  /** The caller must leave the entry's bytes unchanged. */
  write(entry: Entry): Eventually<Outcome> {
    return this.writeLocal(entry) ?? this.batcher.add(entry) ?? this.send(entry, this.begin());
  }

  /** Resolves with whether there was a value. */
  delete(tombstone: Entry): Eventually<boolean> {
    return andThen(this.write(tombstone), ({ wasLive }) => wasLive);
  }

  /** Reads and writes a key in one step. Resolves with null if `revise` had nothing to write. */
  update(ref: Ref, revise: Revise): Eventually<Outcome | null> {
    const local = this.isSimple(ref, 1, false) ? this.readLocal(ref) : 'unknown';
    if (local === 'unknown') return this.negotiate(ref, revise);
    const revision = revise(isLive(local) ? local : undefined);
    return revision ? (this.writeLocal(revision.entry) ?? this.negotiate(ref, revise)) : null;
  }

  answers(): Answers<'revise'> {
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

  /** Whether a change to this entry concerns no other member, and no chunks. */
  private isSimple(ref: Ref, copies: number, isFirm: boolean): boolean {
    const { homes } = this;
    const number = partitionOf(ref);
    const partition = homes.mine(number);
    if (!partition || homes.isBusy(number)) return false;
    // A lone node does not look inside the partition, which would cost it three cache misses.
    if (!homes.isAlone && (partition.holders.size > 0 || partition.repair !== 'none')) return false;
    return (copies === 1 || (homes.isAlone && !isFirm)) && !this.context.store.entries.isManifest(ref);
  }

  /** Undefined if that is not all there is to do, or there is no room. */
  private writeLocal(entry: Entry): Outcome | undefined {
    const { store, stamps } = this.context;
    if (!this.isSimple(entry, entry.copies, entry.isFirm)) return undefined;
    const stamp = stamps.toWire(entry.stamp);
    if (entry.kind !== 'tombstone')
      return store.entries.put(entry) ? undefined : { stamp, copies: 1, wasLive: false };
    return this.homes.isAlone ? { stamp, copies: 1, wasLive: store.entries.delete(entry) } : undefined;
  }

  private begin(): Tries {
    return { number: this.context.operations.begin(), made: 0, mayHaveApplied: false };
  }

  private send(entry: Entry, tries: Tries): Promise<Outcome> {
    return this.once(entry, 'write', tries, (operation, isRetry) => ({
      entry: this.context.codec.encode(entry),
      operation,
      isRetry,
    }));
  }

  private async negotiate(ref: Ref, revise: Revise): Promise<Outcome | null> {
    let ticket = 0;
    try {
      return await this.once(ref, 'update', this.begin(), (operation, isRetry) => {
        this.revisers.delete(ticket);
        this.revisers.set((ticket = ++this.tickets), revise);
        return { ref: refToWire(ref), ticket, operation, isRetry };
      });
    } finally {
      this.revisers.delete(ticket);
    }
  }

  /** Routes a change that must not be applied twice, however often it is sent. */
  private async once<M extends 'write' | 'update'>(
    ref: Ref,
    method: M,
    tries: Tries,
    argsFor: (operation: OperationId, isRetry: boolean) => Args<M>,
  ): Promise<Exclude<Result<M>, Moved>> {
    const { operations, stamps } = this.context;
    const { number } = tries;
    try {
      const args = (): Args<M> => argsFor(operations.idOf(number), tries.made++ > 0);
      const outcome = await this.route(partitionOf(ref), method, args, (failure) => {
        if (failure instanceof LinkLost || failure instanceof Interrupted) tries.mayHaveApplied = true;
      });
      if (outcome) stamps.fromWire(outcome.stamp);
      return outcome;
    } catch (error) {
      if (!tries.mayHaveApplied || !isRefusal(error)) throw error;
      throw new MemCloudError(
        'UNAVAILABLE',
        'A member went out of reach during the write, and the others cannot hold all of its copies. ' +
          'It may have been stored.\nSee `memcli peers`, and write it again.',
      );
    } finally {
      operations.end(number);
    }
  }

  /** @param args Makes the call's arguments anew for each try. */
  private async route<M extends keyof HomeCalls>(
    partition: number,
    method: M,
    args: () => Args<M>,
    onRetry?: (failure: unknown) => void,
  ): Promise<Exclude<Result<M>, Moved>> {
    const { clock, view } = this.context;
    let deadline: number | undefined;
    for (;;) {
      if (!this.homes.isOpen) await this.homes.untilOpen();
      try {
        return await this.context.call(view.homeOf(partition), method, args());
      } catch (error) {
        if (!isUpheaval(error)) throw error;
        onRetry?.(error);
      }
      if (clock.elapsed() >= (deadline ??= clock.elapsed() + REROUTE_TIMEOUT_MS) || this.context.stopped) {
        throw new MemCloudError(
          'UNAVAILABLE',
          'The members disagree about who is in the pool. Run `memcli doctor` on each to see which cannot reach which.',
        );
      }
      await clock.sleep(RETRY_MS);
    }
  }
}
