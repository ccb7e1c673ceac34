/** Decides, at the primary, whether a retried write has already been applied. */
import type { Ref } from '../../protocol/ref.js';
import type { PoolContext } from '../cluster/context.js';
import type { Partition } from '../cluster/partition.js';
import { outcomeUnknown } from '../model/errors.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import { repairEntry } from '../repair/repair-entry.js';
import { ALWAYS } from '../replica/free-space.js';
import { findCopies } from './copies.js';
import type { PrimaryDependencies } from './replication.js';

interface EarlierAttempt {
  readonly outcome: WriteOutcome;
  /** Whether the member that stored its first copy is among those that answered. */
  readonly isFirstHolderHere: boolean;
  /** Whether every member that stored it has slept since. */
  readonly hasSlept: boolean;
}

/** If an earlier attempt at a write was applied, makes its missing copies and returns its outcome. */
export async function completeEarlier(
  deps: PrimaryDependencies,
  partition: Partition,
  ref: Ref,
  operation: OperationId,
  isModification: boolean,
): Promise<WriteOutcome | undefined> {
  const { context, watches } = deps;
  const copies = await findCopies(context, partition, ref, 'all');
  const earlier = await findAttempt(context, operation);
  partition.check();
  if (!earlier) return undefined;
  const { outcome } = earlier;
  // If the key has no copy although the member that took the first one is still here, it has expired or was evicted.
  // An unreachable member may have an older version, though, which only another write would hide.
  const hasEnded = earlier.isFirstHolderHere && context.unreachable().length === 0;
  const goneStamp = hasEnded ? Infinity : -Infinity;
  const newestStamp = copies[0] ? context.timestamps.toWire(copies[0].entry.stamp) : goneStamp;
  // If the attempt was recorded but every copy of it is lost, the write must be applied again.
  if (newestStamp < outcome.stamp) return undefined;
  // If only members that have slept had the attempt, the newer version may or may not have been computed from it.
  if (isModification && earlier.hasSlept && newestStamp > outcome.stamp) throw outcomeUnknown();
  const repaired = copies[0] && (await repairEntry(deps, partition, copies, { mayCopy: ALWAYS }));
  await watches.pending;
  if (!repaired) return outcome;
  // The last copy can also expire during the repair.
  if (repaired.holders.length === 0) return hasEnded ? outcome : undefined;
  return newestStamp > outcome.stamp ? outcome : { ...outcome, copies: repaired.holders.length };
}

/**
 * Asks all members for their records of a write, and returns the latest attempt that any of them stored. Its copies were
 * stored in sequence, so the highest count among its records is the best known.
 */
async function findAttempt(
  context: PoolContext,
  operation: OperationId,
): Promise<EarlierAttempt | undefined> {
  const answers = await Promise.all(
    context.members().map((id) => context.call(id, 'findOperation', { operation })),
  );
  const all = answers
    .filter((record) => record !== null)
    .sort((a, b) => b.stamp - a.stamp || b.copies - a.copies);
  if (!all[0]) return undefined;
  const { stamp, copies, wasLive } = all[0];
  const records = all.filter((record) => record.stamp === stamp);
  return {
    outcome: { stamp, copies, wasLive, result: records.find(({ result }) => result)?.result },
    isFirstHolderHere: records.some((record) => record.copies === 1),
    hasSlept: records.every(({ hasSlept }) => hasSlept),
  };
}
