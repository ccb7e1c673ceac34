/** A primary's operations on all entries of a partition. They lock it, so that no entry moves between its replicas. */
import type { KeyPage, PurgeArgs, ScanArgs } from '../cluster/calls.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import { RetryableError } from '../cluster/retryable.js';
import { isLive } from '../model/versions.js';
import { repairPartition } from '../repair/repair-partition.js';
import { listPage, ownKeys } from '../replica/listing.js';
import type { PrimaryDependencies } from './replication.js';

export function scan(
  { context }: PrimaryDependencies,
  partitionTable: PartitionTable,
  args: ScanArgs,
): Promise<KeyPage> {
  return partitionTable.withPartition(args.partition, async (partition) => {
    const sources = partition.isSynced ? partition.overflowHolders : partition.replicas;
    if (sources.length === 0) return ownKeys(context, args);
    const { groups, cursor } = await listPage(context, [context.self, ...sources], args);
    partition.check();
    const newest = groups.map(([copy]) => copy?.entry).filter(isLive);
    return { keys: newest.flatMap(({ key }) => (key ? [key] : [])), cursor };
  });
}

export async function purge(
  deps: PrimaryDependencies,
  partitionTable: PartitionTable,
  args: PurgeArgs,
): Promise<number> {
  const { context, watches } = deps;
  const before = partitionTable.ownPartition(args.partition);
  // In an unsynced partition, the purge could count a stale copy by this writer and miss a newer one by another.
  if (before && !before.isSynced) await repairPartition(deps, partitionTable, before, false);
  return partitionTable.withPartition(args.partition, async (partition) => {
    if (!partition.isSynced) throw new RetryableError();
    const sources = new Set([context.self, ...partition.overflowHolders]);
    const counted: string[] = [];
    let deleted = 0;
    try {
      for (const member of new Set([...sources, ...partition.replicas])) {
        partition.check();
        const wantsIds = sources.size > 1 && sources.has(member);
        const request = { ...args, counted: wantsIds ? counted : [], wantsIds };
        const { count, ids } = await context.call(member, 'purgeHeld', request);
        if (sources.has(member)) deleted += count;
        for (const id of ids) counted.push(id);
      }
      await watches.pending;
      partition.check();
    } catch (error) {
      partition.noteFailure();
      throw error;
    }
    partition.retryRepair();
    return deleted;
  });
}
