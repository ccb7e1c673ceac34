import { unavailable } from '../../base/errors.js';
import type { Access } from '../../base/keyed-lock.js';
import { idRef, lockKeyOf, partitionOf, type Ref } from '../../protocol/ref.js';
import { NO_BYTES, owned, type Entry, tombstone, withChanges } from '../../store/entry.js';
import { BusyError, type PoolContext } from '../cluster/context.js';
import { markUnsynced, type PartitionTable, type PrimaryScope } from '../cluster/partition-table.js';
import { isRefusal, tooManyParts } from '../model/errors.js';
import {
  type Amendment,
  copiesIn,
  encodeManifest,
  manifestOf,
  MAX_PARTS_PER_VALUE,
  wholeOf,
} from '../model/manifest.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import { type EntryCopy, isLive, newestFirst, ofNewest } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import { repairEntry } from '../repair/repair-entry.js';
import { ALWAYS } from '../replica/free-space.js';
import { dropCopy } from '../replica/requests.js';
import { type Applied, replicate } from './replicate.js';

/** What an operation must know of a key: the newest copy's value, the newest copy's header, or every header. */
type Need = 'value' | 'newest' | 'all';

/**
 * Performs the operations on one key at its primary. Each locks the key, finds its current copies, and then acts on
 * them. Every method may throw `RetryableError`.
 */
export class Primary {
  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
  ) {}

  read(ref: Ref): Promise<Entry | undefined> {
    return this.withKey(ref, 'shared', 'value', (_, [newest]) => Promise.resolve(newest?.entry));
  }

  /** Returns copies of the newest version: all of them with `everywhere`, and otherwise at least one. */
  describe(ref: Ref, everywhere: boolean): Promise<EntryCopy[]> {
    return this.withKey(ref, 'shared', everywhere ? 'all' : 'newest', (_, copies) =>
      Promise.resolve(ofNewest(copies)),
    );
  }

  /**
   * Resolves once at least one copy is stored, and the older ones on reachable members are dropped. Too few copies are
   * an error only with `requiresAllCopies`. A retry first checks whether it was already applied.
   */
  write(entry: Entry, operation: OperationId, isRetry: boolean): Promise<WriteOutcome> {
    return this.withKey(entry, 'exclusive', isRetry ? 'all' : 'newest', async (scope, copies) => {
      const earlier = isRetry ? await this.completeEarlier(scope, copies, operation) : undefined;
      return requireAllCopies(
        entry,
        earlier ?? (await this.apply(scope, copies[0]?.entry, entry, operation)),
      );
    });
  }

  /** Writes the entry that `revise` returns, if any. The key stays locked meanwhile. */
  async update(
    ref: Ref,
    operation: OperationId,
    isRetry: boolean,
    revise: (old: Entry | undefined) => Promise<Entry | undefined>,
  ): Promise<WriteOutcome | null> {
    const earlier =
      isRetry &&
      (await this.withKey(ref, 'exclusive', 'all', (scope, copies) =>
        this.completeEarlier(scope, copies, operation),
      ));
    if (earlier) return earlier;
    return this.withKey(ref, 'exclusive', 'value', async (scope, [newest]) => {
      const entry = await revise(isLive(newest?.entry) ? newest.entry : undefined);
      scope.check();
      return entry ? requireAllCopies(entry, await this.apply(scope, newest?.entry, entry, operation)) : null;
    });
  }

  relocate(ref: Ref, from: string): Promise<boolean> {
    return this.withKey(ref, 'exclusive', 'all', async (scope, copies) => {
      if (copies.length === 0) return true;
      const { holders } = await repairEntry(this.context, scope, copies, { mayCopy: ALWAYS, avoid: from });
      scope.partition.repair = 'due';
      return !holders.includes(from);
    });
  }

  amend({ owner, valueId, add, remove, isLost }: Amendment): Promise<boolean> {
    const { clock, random } = this.context;
    return this.withKey(idRef(owner), 'exclusive', 'value', async (scope, [newest]) => {
      const old = manifestOf(newest?.entry);
      if (!newest || old?.valueId !== valueId) return false;
      const all = [...old.parts, ...add.filter(({ id }) => !old.parts.some((part) => part.id === id))];
      const rest = all.filter(({ id }) => !remove.includes(id));
      const isComplete = copiesIn(wholeOf(old), rest) > 0;
      const { entry } = newest;
      if (isLost || (!isComplete && entry.mode === 'cache')) {
        await this.replace(scope, entry, tombstone(entry, entry.mode, clock.now()), null);
        return false;
      }
      // A part whose removal would leave a gap stays listed, so that a failed read can name the member that it needs.
      const parts = isComplete ? rest : all;
      if (parts.length > MAX_PARTS_PER_VALUE) throw tooManyParts();
      // The random fraction orders two amendments that were made on different sides of a network split.
      const value = encodeManifest({ ...old, parts, revision: Math.floor(old.revision) + 1 + random() });
      await this.replace(scope, entry, withChanges(entry, { value }), null);
      return true;
    });
  }

  /**
   * The timestamp is that of when the write began, raised above the current version's if necessary. It is not the time
   * of arrival, so a write that a frozen primary applies late does not win over those made elsewhere meanwhile.
   */
  private async apply(
    scope: PrimaryScope,
    old: Entry | undefined,
    proposed: Entry,
    operation: OperationId,
  ): Promise<WriteOutcome> {
    const { timestamps } = this.context;
    const stamp = old ? timestamps.after(old.stamp, proposed.stamp) : proposed.stamp;
    const entry = withChanges(proposed, { key: proposed.key ?? old?.key, stamp });
    const wasLive = isLive(old);
    const wireStamp = timestamps.toWire(stamp);
    return { stamp: wireStamp, copies: await this.replace(scope, old, entry, [operation, wasLive]), wasLive };
  }

  /** If an earlier attempt at this write was applied, makes its missing copies and returns its outcome. */
  private async completeEarlier(
    scope: PrimaryScope,
    copies: EntryCopy[],
    operation: OperationId,
  ): Promise<WriteOutcome | undefined> {
    const earlier = await this.findOutcome(operation);
    const newestStamp = copies[0] ? this.context.timestamps.toWire(copies[0].entry.stamp) : -Infinity;
    // If the attempt was recorded but every copy of it is gone, the write must be applied again.
    if (!earlier || newestStamp < earlier.stamp) return undefined;
    const { holders } = await repairEntry(this.context, scope, copies, { mayCopy: ALWAYS });
    if (holders.length === 0) return undefined;
    return newestStamp > earlier.stamp ? earlier : { ...earlier, copies: holders.length };
  }

  private async replace(
    scope: PrimaryScope,
    old: Entry | undefined,
    entry: Entry,
    applied: Applied,
  ): Promise<number> {
    const { context } = this;
    let copies = 1;
    if (isLive(entry) || !this.partitionTable.isSoleMember)
      copies = await replicate(context, scope, entry, applied);
    else await dropCopy(context, scope, context.self, entry);
    const replaced = manifestOf(old);
    if (replaced && replaced.valueId !== manifestOf(entry)?.valueId)
      await context.deleteParts(replaced.parts);
    return copies;
  }

  /**
   * Asks all members whether a write was applied. Any attempt that reached a member proves that, so the first one found
   * is used. Its copies were stored in sequence, so the highest count among its answers is the best known.
   */
  private async findOutcome(operation: OperationId): Promise<WriteOutcome | undefined> {
    const { context } = this;
    const answers = await Promise.all(
      context.members().map((id) => context.call(id, 'findOperation', { operation })),
    );
    const outcomes = answers.filter((outcome) => outcome !== null);
    return outcomes
      .filter(({ stamp }) => stamp === outcomes[0]?.stamp)
      .sort((a, b) => b.copies - a.copies)[0];
  }

  private withKey<T>(
    ref: Ref,
    access: Access,
    need: Need,
    act: (scope: PrimaryScope, copies: EntryCopy[]) => Promise<T>,
  ): Promise<T> {
    return this.partitionTable.asPrimary(partitionOf(ref), 'shared', (scope) =>
      this.partitionTable.keyLocks.run(lockKeyOf(ref), access, async () => {
        const copies = await this.findCopies(scope, ref, need);
        scope.check();
        try {
          return await act(scope, copies);
        } catch (error) {
          if (!isRefusal(error) && !(error instanceof BusyError)) markUnsynced(scope.partition);
          throw error;
        }
      }),
    );
  }

  /** Finds a key's copies, newest first. In a synced partition the primary's own copy is current. */
  private async findCopies({ partition }: PrimaryScope, ref: Ref, need: Need): Promise<EntryCopy[]> {
    const { context } = this;
    const local = context.store.entries.get(ref);
    const copies: EntryCopy[] = [];
    if (local) {
      const value = need === 'value' || local.kind === 'manifest' ? local.value : NO_BYTES;
      const entry = owned(withChanges(local, { value }));
      copies.push({ entry, member: context.self, size: local.value.length });
    }
    const asksAll = need === 'all' || !partition.isSynced;
    if (local && !asksAll) return copies;

    const args = { ref: refToWire(ref) };
    const ask = async (member: string): Promise<void> => {
      if (need === 'value') {
        const found = await context.call(member, 'fetch', args);
        if (found) copies.push({ entry: context.codec.decode(found), member, size: found[1].length });
      } else {
        const found = await context.call(member, 'peek', args);
        if (found) copies.push({ entry: context.codec.decode(found[0]), member, size: found[1] });
      }
    };
    await Promise.all([...(asksAll ? partition.replicas : partition.overflowHolders)].map(ask));
    return newestFirst(copies);
  }
}

/** Room was reserved for all required copies, so one can be missing only if a member left during the write. */
function requireAllCopies(entry: Entry, outcome: WriteOutcome): WriteOutcome {
  const { copies } = outcome;
  if (!entry.requiresAllCopies || copies >= entry.copies) return outcome;
  throw unavailable(
    `A member left during the write, so the value has ${copies} of its ${entry.copies} copies. See \`memcli peers\`.`,
  );
}
