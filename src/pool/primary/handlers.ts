import type { Eventually } from '../../base/async.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { partitionOf } from '../../protocol/ref.js';
import { withChanges } from '../../store/entry.js';
import {
  type PoolArgs,
  type PoolHandlers,
  type PoolResult,
  type PrimaryCalls,
  sized,
} from '../cluster/calls.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import { BusyError, isRetryable, type Moved, movedOf } from '../cluster/retryable.js';
import type { ReadAnswer, Write, WriteResult } from '../model/batches.js';
import { guestCannotFlush, isRefusal } from '../model/errors.js';
import type { WriteOutcome } from '../model/operations.js';
import { isLive } from '../model/versions.js';
import { bytesOf, refFromWire, type WireRef } from '../model/wire.js';
import type { Primary } from './primary.js';
import type { PrimaryDependencies } from './replication.js';
import { purge, scan } from './whole-partition.js';

type Answer = PoolResult<'writeBatch'>[number];

/** Decodes the calls to this node as a primary, and encodes their outcomes. */
export function primaryHandlers(
  deps: PrimaryDependencies,
  partitionTable: PartitionTable,
  primary: Primary,
): PoolHandlers<keyof PrimaryCalls> {
  const { context, watches } = deps;
  const { batches, codec, network, terms, view, self } = context;

  /** The call is not retried here, since its caller may have gone to another primary by then. */
  const asMoved = async (error: unknown): Promise<Moved> => {
    if (!isRetryable(error)) throw error;
    await terms.untilOpen();
    return movedOf(error);
  };

  const asFailure = (error: unknown): Eventually<Answer> => {
    if (error instanceof BusyError) return 'BUSY';
    return isRetryable(error) ? asMoved(error) : { code: codeOf(error), message: messageOf(error) };
  };

  const answerTo = (write: Write): Eventually<Answer> => {
    try {
      const result = primary.write(write);
      return result instanceof Promise ? result.then(asAnswer, asFailure) : asAnswer(result);
    } catch (error) {
      return asFailure(error);
    }
  };

  const write = async ({ entry, operation, isRetry }: PoolArgs<'write'>): Promise<WriteOutcome> =>
    (await primary.write({
      entry: codec.decode(entry),
      modification: undefined,
      operation,
      isRetry,
    })) as WriteOutcome;

  return {
    readBatch({ refs, maxBytes, watch }, from) {
      let leftBytes = maxBytes;
      return batches.packReads(refs, (wire: WireRef): ReadAnswer => {
        const ref = refFromWire(wire);
        const entry = view.primaryOf(partitionOf(ref)) === self ? partitionTable.readLocal(ref) : 'unknown';
        if (entry === 'unknown') return entry;
        if (!isLive(entry)) return undefined;
        if (bytesOf(entry) > leftBytes) return bytesOf(entry);
        leftBytes -= bytesOf(entry);
        if (watch) watches.add(from, ref);
        return entry;
      });
    },

    read: ({ ref, maxBytes }) =>
      primary
        .read(refFromWire(ref))
        .then((entry) => (isLive(entry) ? codec.encodeUpTo(entry, maxBytes) : null), asMoved),

    describe: ({ ref, everywhere }) =>
      primary.describe(refFromWire(ref), everywhere).then((copies) => {
        const [newest] = copies;
        const holders = copies.map(({ member }) => member);
        return newest ? { brief: codec.encodeHeader(newest.entry, newest.size), holders } : null;
      }, asMoved),

    writeBatch(batch) {
      const answers = batches.unpackWrites(batch).map(answerTo);
      const isDone = !answers.some((answer) => answer instanceof Promise);
      return isDone ? (answers as Answer[]) : Promise.all(answers as Promise<Answer>[]);
    },

    write: (args) => write(args).catch(asMoved),

    writeMany: ({ writes }) =>
      Promise.all(
        writes.map(([entry, operation]) =>
          write({ entry, operation, isRetry: false }).catch((error: unknown) =>
            isRetryable(error) ? movedOf(error) : isRefusal(error) ? null : 'INTERRUPTED',
          ),
        ),
      ),

    update: ({ ref, ticket, operation, isRetry, addedBytes = 0 }, from) =>
      primary
        .update(refFromWire(ref), operation, isRetry, async (old) => {
          const bytes = old?.value.length ?? 0;
          const args = { ticket, old: old ? codec.encode(old) : null };
          const revision = await context.call(from, 'revise', args, sized(bytes, bytes + addedBytes));
          if (!revision) return undefined;
          const entry = codec.decode(revision.entry);
          // A TTL is sent as the time left, so one that went to the caller and back would grow by the round trip.
          return revision.keepsExpiry && old ? withChanges(entry, { expiresAt: old.expiresAt }) : entry;
        })
        .catch(asMoved),

    relocate: ({ ref, from }) => primary.relocate(refFromWire(ref), from).catch(asMoved),
    amend: (amendment) => primary.amend(amendment).catch(asMoved),
    scan: (args) => scan(deps, partitionTable, args).catch(asMoved),

    purge(args, from) {
      if (args.writer !== from && network.isGuest(from)) throw guestCannotFlush();
      return purge(deps, partitionTable, args).catch(asMoved);
    },
  };
}

function asAnswer(result: WriteResult): Answer {
  return 'reason' in result ? result : [result.stamp, result.copies, result.wasLive, result.result];
}
