import type { Eventually } from '../../base/async.js';
import { partitionOf } from '../../protocol/ref.js';
import { owned, withChanges } from '../../store/entry.js';
import type { KeyRouter } from '../client/router.js';
import type { KeyPage, Moved, PoolHandlers, PrimaryCalls, PurgeArgs, ScanArgs } from '../cluster/calls.js';
import { InterruptedError, isRetryable, RetryableError, type PoolContext } from '../cluster/context.js';
import { markUnsynced, type PartitionTable } from '../cluster/partition-table.js';
import { guestCannotFlush } from '../model/errors.js';
import { isLive } from '../model/versions.js';
import { refFromWire } from '../model/wire.js';
import { repairPartition } from '../repair/repair-partition.js';
import { listPage, ownKeys } from '../replica/listing.js';
import { Primary } from './primary.js';
import { writeMany } from './write-batch.js';

export function primaryHandlers(
  context: PoolContext,
  partitionTable: PartitionTable,
  router: KeyRouter,
): PoolHandlers<keyof PrimaryCalls> {
  const { codec, network, self } = context;
  const primary = new Primary(context, partitionTable);

  /** The call is not retried here, since its caller may have gone to another primary by then. */
  const orMoved = <T>(work: Promise<T>): Promise<T | Moved> =>
    work.catch(async (error: unknown): Promise<Moved> => {
      if (!isRetryable(error)) throw error;
      await partitionTable.untilOpen();
      return error instanceof InterruptedError ? 'INTERRUPTED' : 'MOVED';
    });

  return {
    read(args, from): Eventually<ReturnType<PrimaryCalls['read']>> {
      const ref = refFromWire(args.ref);
      const local = partitionTable.ownPartition(partitionOf(ref)) ? router.readLocal(ref) : 'unknown';
      if (local !== 'unknown')
        return isLive(local) ? codec.encode(from === self ? owned(local) : local) : null;
      return orMoved(primary.read(ref).then((entry) => (isLive(entry) ? codec.encode(entry) : null)));
    },

    describe: ({ ref, everywhere }) =>
      orMoved(
        primary.describe(refFromWire(ref), everywhere).then((copies) => {
          const [newest] = copies;
          const holders = copies.map(({ member }) => member);
          return newest ? { brief: codec.encodeHeader(newest.entry, newest.size), holders } : null;
        }),
      ),

    write: ({ entry, operation, isRetry }) => orMoved(primary.write(codec.decode(entry), operation, isRetry)),

    writeMany: (args) => writeMany(context, partitionTable, args),

    update: ({ ref, ticket, operation, isRetry }, from) =>
      orMoved(
        primary.update(refFromWire(ref), operation, isRetry, async (old) => {
          const args = { ticket, old: old ? codec.encode(old) : null };
          const revision = await context.call(from, 'revise', args);
          if (!revision) return undefined;
          const entry = codec.decode(revision.entry);
          // A TTL is sent as the time left, so one that went to the caller and back would grow by the round trip.
          return revision.keepsExpiry && old ? withChanges(entry, { expiresAt: old.expiresAt }) : entry;
        }),
      ),

    relocate: ({ ref, from }) => orMoved(primary.relocate(refFromWire(ref), from)),
    amend: (amendment) => orMoved(primary.amend(amendment)),
    scan: (args) => orMoved(scan(context, partitionTable, args)),

    purge(args, from) {
      if (args.writer !== from && network.isGuest(from)) throw guestCannotFlush();
      return orMoved(purge(context, partitionTable, args));
    },
  };
}

/** The scan locks the partition, so that no entry moves to a replica that has already answered. */
function scan(context: PoolContext, partitionTable: PartitionTable, args: ScanArgs): Promise<KeyPage> {
  return partitionTable.asPrimary(args.partition, 'exclusive', async ({ partition, check }) => {
    const sources = partition.isSynced ? partition.overflowHolders : partition.replicas;
    if (sources.size === 0) return ownKeys(context, args);
    const { groups, cursor } = await listPage(context, [context.self, ...sources], args);
    check();
    const newest = groups.map(([copy]) => copy?.entry).filter(isLive);
    return { keys: newest.flatMap(({ key }) => (key ? [key] : [])), cursor };
  });
}

async function purge(context: PoolContext, partitionTable: PartitionTable, args: PurgeArgs): Promise<number> {
  const before = partitionTable.ownPartition(args.partition);
  // In an unsynced partition, the purge could count a stale copy by this writer and miss a newer one by another.
  if (before && !before.isSynced) await repairPartition(context, partitionTable, before, false);
  return partitionTable.asPrimary(args.partition, 'exclusive', async ({ partition, check }) => {
    if (!partition.isSynced) throw new RetryableError();
    const sources = new Set([context.self, ...partition.overflowHolders]);
    const counted: string[] = [];
    let deleted = 0;
    try {
      for (const member of new Set([...sources, ...partition.replicas])) {
        check();
        const wantsIds = sources.size > 1 && sources.has(member);
        const request = { ...args, counted: wantsIds ? counted : [], wantsIds };
        const { count, ids } = await context.call(member, 'purgeHeld', request);
        if (sources.has(member)) deleted += count;
        for (const id of ids) counted.push(id);
      }
    } catch (error) {
      markUnsynced(partition);
      throw error;
    }
    if (partition.repair === 'degraded') partition.repair = 'due';
    return deleted;
  });
}
