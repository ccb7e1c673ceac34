/**
 * A home's side of a batch of writes. For each it does what `Home.write` would, where that comes to no more than a
 * copy here and a spare on the next member. The spares travel in one call.
 */
import { laneOf, partitionOf } from '../../protocol/ref.js';
import { changed, type Entry } from '../../store/entry.js';
import type { Args, Result } from '../cluster/calls.js';
import { type Context, isUpheaval } from '../cluster/context.js';
import { type Homes, type Partition, upset } from '../cluster/partition-table.js';
import type { OperationId, Outcome } from '../model/operations.js';
import { isBatchable, isLive } from '../model/versions.js';
import { place } from './replicate.js';

/** A write that is stored here, and holds its lanes until its spare is too. */
interface Begun {
  readonly at: number;
  readonly partition: Partition;
  readonly entry: Entry;
  readonly operation: OperationId;
  readonly wasLive: boolean;
}

export async function writeMany(
  context: Context,
  homes: Homes,
  { writes, spareOn }: Args<'writeMany'>,
): Promise<Result<'writeMany'>> {
  const { codec, stamps } = context;
  const answers: Result<'writeMany'> = writes.map(() => null);
  if (!context.rpc.supports(spareOn, 'keepMany')) return answers;
  const check = homes.guard();
  const begun: Begun[] = [];
  try {
    writes.forEach(([wire, operation], at) => {
      const write = begin(context, homes, spareOn, codec.decode(wire), operation, at);
      if (write) begun.push(write);
    });
    if (begun.length === 0) return answers;
    for (const { at } of begun) answers[at] = 'INTERRUPTED';
    const refusals = await context.call(spareOn, 'keepMany', {
      spares: begun.map(({ entry, operation, wasLive }) => [
        codec.encode(changed(entry, { isSpare: true })),
        operation,
        wasLive,
      ]),
    });
    for (const [index, { at, partition, entry, operation, wasLive }] of begun.entries()) {
      const refusal = refusals[index];
      if (refusal === 'MOVED') continue;
      // If no member takes it now, it stays interrupted: it is too late to say that nothing was stored.
      const copies = refusal
        ? await place(context, { partition, check }, entry, [operation, wasLive]).catch(() => 0)
        : 2;
      if (partition.repair === 'flawed') partition.repair = 'due';
      if (copies > 0) answers[at] = { stamp: stamps.toWire(entry.stamp), copies, wasLive };
    }
  } catch (error) {
    if (!isUpheaval(error)) throw error;
  } finally {
    for (const { at, partition, entry } of begun) {
      if (!isDone(answers[at])) upset(partition);
      homes.keyLanes.leave(laneOf(entry));
      homes.lanes.leave(partition.number);
    }
  }
  return answers;
}

function isDone(answer: Result<'writeMany'>[number] | undefined): answer is Outcome {
  return typeof answer === 'object' && answer !== null;
}

/** Stores the first copy and takes the write's lanes, or changes nothing. */
function begin(
  { operations, stamps, store, view }: Context,
  homes: Homes,
  spareOn: string,
  unstamped: Entry,
  operation: OperationId,
  at: number,
): Begun | undefined {
  const partition = homes.mine(partitionOf(unstamped));
  if (!partition || !isBatchable(unstamped) || view.ranking(partition.number)[1] !== spareOn)
    return undefined;
  const { number, isSynced, holders, lodgers } = partition;
  const hasOtherHolders = holders.size > Number(holders.has(spareOn));
  if (!isSynced || hasOtherHolders || lodgers.size > 0) return undefined;
  if (homes.keyLanes.busy(laneOf(unstamped)) || !homes.lanes.isFreeFor(number, 'shared')) return undefined;

  const old = store.entries.peek(unstamped);
  if (old && (old.kind === 'manifest' || !unstamped.key)) return undefined;
  const stamp = old ? stamps.after(old.stamp, unstamped.stamp) : unstamped.stamp;
  const entry = changed(unstamped, { stamp, isSpare: false });
  if (store.entries.put(entry)) return undefined;

  const wasLive = isLive(old);
  operations.note(operation, { stamp: stamps.toWire(stamp), copies: 1, wasLive });
  holders.add(spareOn);
  homes.lanes.enter(number, 'shared');
  homes.keyLanes.enter(laneOf(entry), 'exclusive');
  return { at, partition, entry, operation, wasLive };
}
