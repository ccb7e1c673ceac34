/**
 * The primary's side of a batch of writes. It does what `Primary.write` would for each write that needs only a first
 * copy here and a spare copy on the next member in the ranking. All the spare copies are sent in one call.
 */
import { lockKeyOf, partitionOf } from '../../protocol/ref.js';
import { type Entry, withChanges } from '../../store/entry.js';
import type { PoolArgs, PoolResult } from '../cluster/calls.js';
import { isRetryable, type PoolContext } from '../cluster/context.js';
import { markUnsynced, type PartitionState, type PartitionTable } from '../cluster/partition-table.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import { isBatchable, isLive } from '../model/versions.js';
import { replicate } from './replicate.js';

/** A write that is stored here, and that holds its locks until its spare copy is stored too. */
interface BegunWrite {
  readonly at: number;
  readonly partition: PartitionState;
  readonly entry: Entry;
  readonly operation: OperationId;
  readonly wasLive: boolean;
}

export async function writeMany(
  context: PoolContext,
  partitionTable: PartitionTable,
  { writes, spareOn }: PoolArgs<'writeMany'>,
): Promise<PoolResult<'writeMany'>> {
  const { codec, timestamps } = context;
  const answers: PoolResult<'writeMany'> = writes.map(() => null);
  if (!context.rpc.supports(spareOn, 'putCopies')) return answers;
  const check = partitionTable.guard();
  const begun: BegunWrite[] = [];
  try {
    writes.forEach(([wire, operation], at) => {
      const write = begin(context, partitionTable, spareOn, codec.decode(wire), operation, at);
      if (write) begun.push(write);
    });
    if (begun.length === 0) return answers;
    for (const { at } of begun) answers[at] = 'INTERRUPTED';
    const refusals = await context.call(spareOn, 'putCopies', {
      spares: begun.map(({ entry, operation, wasLive }) => [
        codec.encode(withChanges(entry, { isSpare: true })),
        operation,
        wasLive,
      ]),
    });
    for (const [index, { at, partition, entry, operation, wasLive }] of begun.entries()) {
      const refusal = refusals[index];
      if (refusal === 'MOVED') continue;
      // The replica refused, so the general path is tried. If that stores nothing, the write stays INTERRUPTED, because
      // it is too late to report that nothing was stored.
      const copies = refusal
        ? await replicate(context, { partition, check }, entry, [operation, wasLive]).catch(() => 0)
        : 2;
      if (partition.repair === 'degraded') partition.repair = 'due';
      if (copies > 0) answers[at] = { stamp: timestamps.toWire(entry.stamp), copies, wasLive };
    }
  } catch (error) {
    if (!isRetryable(error)) throw error;
  } finally {
    for (const { at, partition, entry } of begun) {
      if (!isDone(answers[at])) markUnsynced(partition);
      partitionTable.keyLocks.release(lockKeyOf(entry));
      partitionTable.partitionLocks.release(partition.number);
    }
  }
  return answers;
}

function isDone(answer: PoolResult<'writeMany'>[number] | undefined): answer is WriteOutcome {
  return typeof answer === 'object' && answer !== null;
}

/** Stores the first copy and takes the write's locks. For a write that needs the general path, it changes nothing. */
function begin(
  { operations, timestamps, store, view }: PoolContext,
  partitionTable: PartitionTable,
  spareOn: string,
  proposed: Entry,
  operation: OperationId,
  at: number,
): BegunWrite | undefined {
  const partition = partitionTable.ownPartition(partitionOf(proposed));
  if (!partition || !isBatchable(proposed) || view.ranking(partition.number)[1] !== spareOn) return undefined;
  const { number, isSynced, replicas, overflowHolders } = partition;
  const hasOtherReplicas = replicas.size > Number(replicas.has(spareOn));
  if (!isSynced || hasOtherReplicas || overflowHolders.size > 0) return undefined;
  const { keyLocks, partitionLocks } = partitionTable;
  if (keyLocks.isLocked(lockKeyOf(proposed)) || !partitionLocks.isFreeFor(number, 'shared')) return undefined;

  const old = store.entries.peek(proposed);
  // Only the general path frees a manifest's parts, and keeps the key of an entry that is written by its ID.
  if (old && (old.kind === 'manifest' || !proposed.key)) return undefined;
  const stamp = old ? timestamps.after(old.stamp, proposed.stamp) : proposed.stamp;
  const entry = withChanges(proposed, { stamp, isSpare: false });
  const refusal = store.entries.put(entry);
  if (refusal) return undefined;

  const wasLive = isLive(old);
  operations.record(operation, { stamp: timestamps.toWire(stamp), copies: 1, wasLive });
  replicas.add(spareOn);
  partitionLocks.acquire(number, 'shared');
  keyLocks.acquire(lockKeyOf(entry), 'exclusive');
  return { at, partition, entry, operation, wasLive };
}
