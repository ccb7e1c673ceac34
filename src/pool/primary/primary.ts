import { andThen, type Eventually } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import { idRef, type Ref } from '../../protocol/ref.js';
import { type Entry, tombstone, withChanges } from '../../store/entry.js';
import { SMALL_BYTES } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import type { Partition } from '../cluster/partition.js';
import { BusyError } from '../cluster/retryable.js';
import type { Applied, Write, WriteResult } from '../model/batches.js';
import { isRefusal, tooManyParts } from '../model/errors.js';
import {
  type Amendment,
  copiesIn,
  encodeManifest,
  manifestOf,
  MAX_PARTS_PER_VALUE,
  wholeOf,
} from '../model/manifest.js';
import { decideWithoutChunks, needsOldValue } from '../model/modifications.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import { type EntryCopy, isLive, ofNewest } from '../model/versions.js';
import { repairEntry } from '../repair/repair-entry.js';
import { ALWAYS } from '../replica/free-space.js';
import { findCopies, findNewest } from './copies.js';
import { type PrimaryDependencies, Replication } from './replication.js';
import { completeEarlier } from './retries.js';

/**
 * Performs the operations on one key at its primary. Each locks the key, finds its current copies, and then acts on
 * them. Every method may throw `RetryableError`.
 */
export class Primary {
  private readonly context: PoolContext;

  constructor(
    private readonly deps: PrimaryDependencies,
    private readonly partitionTable: PartitionTable,
  ) {
    this.context = deps.context;
  }

  async read(ref: Ref): Promise<Entry | undefined> {
    const [newest] = await this.partitionTable.withKey(ref, 'shared', (partition) =>
      findCopies(this.context, partition, ref, 'value'),
    );
    return newest?.entry;
  }

  /** Returns copies of the newest version: all of them with `everywhere`, and otherwise at least one. */
  async describe(ref: Ref, everywhere: boolean): Promise<EntryCopy[]> {
    const need = everywhere ? 'all' : 'newest';
    return ofNewest(
      await this.partitionTable.withKey(ref, 'shared', (partition) =>
        findCopies(this.context, partition, ref, need),
      ),
    );
  }

  /**
   * Every set, delete and modification comes through here. It ends once at least one copy is stored, and the older ones
   * on reachable members are dropped. Too few copies are an error only with `requiresAllCopies`. A write that need not
   * wait for anything returns, or throws, synchronously.
   */
  write(write: Write): Eventually<WriteResult> {
    return this.change(write.entry, (partition) =>
      write.isRetry ? this.writeAgain(partition, write) : this.writeOnce(partition, write),
    );
  }

  /** Writes the entry that `revise` returns, if any. The key stays locked meanwhile. */
  async update(
    ref: Ref,
    operation: OperationId,
    isRetry: boolean,
    revise: (old: Entry | undefined) => Promise<Entry | undefined>,
  ): Promise<WriteOutcome | null> {
    return this.change(ref, async (partition) => {
      const earlier = isRetry && (await completeEarlier(this.deps, partition, ref, operation, true));
      if (earlier) return earlier;
      const old = (await findCopies(this.context, partition, ref, 'value'))[0]?.entry;
      const entry = await revise(isLive(old) ? old : undefined);
      partition.check();
      return entry ? this.commit(partition, old, entry, operation, undefined) : null;
    });
  }

  async relocate(ref: Ref, from: string): Promise<boolean> {
    return this.change(ref, async (partition) => {
      const copies = await findCopies(this.context, partition, ref, 'all');
      if (copies.length === 0) return true;
      const { holders } = await repairEntry(this.deps, partition, copies, { mayCopy: ALWAYS, avoid: from });
      partition.requestRepair();
      return !holders.includes(from);
    });
  }

  async amend({ owner, valueId, add, remove, isLost }: Amendment): Promise<boolean> {
    const { clock, random } = this.context;
    const ref = idRef(owner);
    return this.change(ref, async (partition) => {
      const entry = (await findCopies(this.context, partition, ref, 'value'))[0]?.entry;
      const old = manifestOf(entry);
      if (!entry || old?.valueId !== valueId) return false;
      const all = [...old.parts, ...add.filter(({ id }) => !old.parts.some((part) => part.id === id))];
      const rest = all.filter(({ id }) => !remove.includes(id));
      const isComplete = copiesIn(wholeOf(old), rest) > 0;
      if (isLost || (!isComplete && entry.mode === 'cache')) {
        await this.replace(partition, entry, tombstone(entry, entry.mode, clock.now()), null);
        return false;
      }
      // A part whose removal would leave a gap stays listed, so that a failed read can name the member that it needs.
      const parts = isComplete ? rest : all;
      if (parts.length > MAX_PARTS_PER_VALUE) throw tooManyParts();
      // The random fraction orders two amendments that were made on different sides of a network split.
      const value = encodeManifest({ ...old, parts, revision: Math.floor(old.revision) + 1 + random() });
      await this.replace(partition, entry, withChanges(entry, { value }), null);
      return true;
    });
  }

  private writeOnce(partition: Partition, write: Write): Eventually<WriteResult> {
    const { entry, modification } = write;
    const needsValue = modification && (needsOldValue(modification) || modification.action === 'expire');
    const old = findNewest(this.context, partition, entry, needsValue ? 'value' : 'newest');
    return old instanceof Promise
      ? old.then((found) => this.writeOver(partition, found, write))
      : this.writeOver(partition, old, write);
  }

  private async writeAgain(partition: Partition, write: Write): Promise<WriteResult> {
    const { entry, operation, modification } = write;
    const earlier = await completeEarlier(this.deps, partition, entry, operation, modification !== undefined);
    if (!earlier) return this.writeOnce(partition, write);
    return modification ? earlier : requireAllCopies(entry, earlier);
  }

  /** @param old Its bytes may be borrowed. */
  private writeOver(partition: Partition, old: Entry | undefined, write: Write): Eventually<WriteResult> {
    const { entry, modification, operation } = write;
    if (!modification) return this.commit(partition, old, entry, operation, undefined);
    const decision = decideWithoutChunks(modification, entry, isLive(old) ? old : undefined);
    // The caller's link has budgeted for a small reply, and replicas would have to keep the result for a retry.
    const isTooLarge =
      (decision?.result?.length ?? 0) > SMALL_BYTES && operation[0] !== this.context.operations.boot;
    if (!decision || isTooLarge) return { reason: 'deferred' };
    const { next, result } = decision;
    if (typeof next === 'string') return { reason: next, result };
    // A modification takes effect when it is decided. With the timestamp of its beginning, it could lose to a version
    // that a former primary stored in the meantime and never replicated.
    const decided = withChanges(next, { stamp: this.context.timestamps.next() });
    return this.commit(partition, old, decided, operation, result);
  }

  /**
   * The timestamp is that of when the write began, raised above the current version's if necessary. It is not the time
   * of arrival, so a write that a frozen primary applies late does not win over those made elsewhere meanwhile.
   */
  private commit(
    partition: Partition,
    old: Entry | undefined,
    proposed: Entry,
    operation: OperationId,
    result: Uint8Array | undefined,
  ): Eventually<WriteOutcome> {
    const { timestamps } = this.context;
    const stamp = old ? timestamps.after(old.stamp, proposed.stamp) : proposed.stamp;
    const key = proposed.key ?? old?.key?.slice();
    const entry =
      stamp === proposed.stamp && key === proposed.key ? proposed : withChanges(proposed, { key, stamp });
    const wasLive = isLive(old);
    return andThen(this.replace(partition, old, entry, { operation, wasLive, result }), (copies) =>
      requireAllCopies(entry, { stamp: timestamps.toWire(stamp), copies, wasLive, result }),
    );
  }

  /** Returns the number of copies stored. */
  private replace(
    partition: Partition,
    old: Entry | undefined,
    entry: Entry,
    applied: Applied | null,
  ): Eventually<number> {
    const { context } = this;
    const replaced = manifestOf(old);
    // No other member can have an older version that a tombstone would have to hide.
    const isRemoved = entry.kind === 'tombstone' && context.terms.isSoleMember;
    if (isRemoved) context.store.entries.delete(entry);
    const copies = isRemoved ? 1 : new Replication(this.deps, partition, entry, applied).run();
    if (!replaced || replaced.valueId === manifestOf(entry)?.valueId) return copies;
    return andThen(copies, (count) => context.deleteParts(replaced.parts).then(() => count));
  }

  /** Runs a change under the key's lock. One that fails midway may leave stale copies, which repair must then find. */
  private change<T>(ref: Ref, act: (partition: Partition) => Eventually<T>): Eventually<T> {
    return this.partitionTable.withKey(ref, 'exclusive', (partition) => {
      try {
        const result = act(partition);
        return result instanceof Promise ? result.catch((error: unknown) => fail(partition, error)) : result;
      } catch (error) {
        return fail(partition, error);
      }
    });
  }
}

function fail(partition: Partition, error: unknown): never {
  if (!isRefusal(error) && !(error instanceof BusyError)) partition.noteFailure();
  throw error;
}

/** Room was reserved for all required copies, so one can be missing only if a member left during the write. */
function requireAllCopies(entry: Entry, outcome: WriteOutcome): WriteOutcome {
  const { copies } = outcome;
  if (!entry.requiresAllCopies || copies >= entry.copies) return outcome;
  throw unavailable(
    `A member left during the write, so the value has ${copies} of its ${entry.copies} copies. See \`memcli peers\`.`,
  );
}
