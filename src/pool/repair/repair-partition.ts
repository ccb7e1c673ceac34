/** Repairs one partition, at its primary. Entries are listed only if the replicas' digests differ. */
import { settleAll } from '../../base/async.js';
import { SCAN_END } from '../../store/buckets.js';
import { RetryableError, type PoolContext } from '../cluster/context.js';
import {
  addOverflowHolder,
  type PartitionState,
  type PartitionTable,
  type PrimaryScope,
} from '../cluster/partition-table.js';
import { countUnderReplicated, matchesRank, type PartitionDigest } from '../model/digest.js';
import { copiesDue, type EntryCopy } from '../model/versions.js';
import { ifThereIsRoom, NEVER } from '../replica/free-space.js';
import { listPage } from '../replica/listing.js';
import { repairEntry } from './repair-entry.js';

interface RepairFindings {
  underReplicated: number;
  isDegraded: boolean;
}

/**
 * With `mayCopy` false, it only drops stale copies and corrects roles, which leaves the partition synced. With
 * `mayCopy` true, it also makes the missing copies.
 *
 * Each step holds the partition's exclusive lock. Otherwise:
 *
 *     repair:  reads k=1 from one replica ......................... gives k=1 to another
 *     write:   ......................... deletes k from every replica
 */
export async function repairPartition(
  context: PoolContext,
  partitionTable: PartitionTable,
  partition: PartitionState,
  mayCopy: boolean,
): Promise<void> {
  const step = async <T>(task: (scope: PrimaryScope) => Promise<T>): Promise<T> => {
    await context.yieldIfDue();
    return partitionTable.asPrimary(partition.number, 'exclusive', async (scope) => {
      if (scope.partition !== partition) throw new RetryableError();
      const result = await task(scope);
      scope.check();
      return result;
    });
  };
  // Writes run between the steps. `due` is cleared first, so that one which leaves work for repair can set it again.
  const { overflowCount, failureCount, isSynced: wasSynced } = partition;
  partition.repair = 'degraded';
  try {
    const found =
      (await step((scope) => compareDigests(context, scope, mayCopy))) ??
      (await repairEntries(context, step, mayCopy));
    if (partition.overflowCount === overflowCount) partition.overflowHolders.clear();
    partition.underReplicated = found.underReplicated;
    if (partition.failureCount === failureCount) partition.isSynced = true;
    if (!found.isDegraded && !isDue(partition)) partition.repair = 'none';
    else if (!wasSynced) partition.repair = 'due'; // The sync pass makes no copies, so another pass must follow.
  } catch (error) {
    partition.repair = 'due';
    throw error;
  }
}

/** This is a function because TypeScript would take `repair` to be unchanged across an `await`. */
function isDue(partition: PartitionState): boolean {
  return partition.repair === 'due';
}

/** Returns undefined if the entries must be listed, because the digests differ or copies must be made. */
async function compareDigests(
  context: PoolContext,
  scope: PrimaryScope,
  mayCopy: boolean,
): Promise<RepairFindings | undefined> {
  const { partition, check } = scope;
  const { number } = partition;
  const ranking = context.view.ranking(number);
  const all = await Promise.all(
    [context.self, ...partition.replicas].map(async (id) => ({
      id,
      digest: await context.call(id, 'digest', { partition: number }),
    })),
  );
  for (const { id, digest } of all) if (digest.tallies.length === 0) partition.replicas.delete(id);
  const positionOf = (id: string): number => (ranking.includes(id) ? ranking.indexOf(id) : ranking.length);
  const held = all
    .filter(({ digest }) => digest.tallies.length > 0)
    .sort((a, b) => positionOf(a.id) - positionOf(b.id));
  const [first] = held;
  if (!first) return { underReplicated: 0, isDegraded: false };
  if (!held.every(({ digest }, position) => matchesRank(first.digest, position, digest))) return undefined;

  const most = Math.min(ranking.length, first.digest.tallies.at(-1)?.copies ?? 0);
  const isDegraded = held.length !== most || held.some(({ id }, position) => id !== ranking[position]);
  if (isDegraded && mayCopy) return undefined;
  // `held` is in rank order, so first copies are protected before any other copy becomes a spare copy.
  for (const { id, digest } of held) {
    check();
    const isSpare = id !== first.id;
    if (!hasRoles(digest, isSpare)) await context.call(id, 'setAllSpare', { partition: number, isSpare });
  }
  const underReplicated = countUnderReplicated(first.digest, held.length, context.view.listedCount);
  if (first.id !== context.self) addOverflowHolder(partition, first.id);
  return { underReplicated, isDegraded: isDegraded || underReplicated > 0 };
}

function hasRoles({ spares, eligible }: PartitionDigest, isSpare: boolean): boolean {
  return spares === (isSpare ? eligible : 0);
}

/** Lists the partition from all replicas, a page at a time, and repairs each entry. */
async function repairEntries(
  context: PoolContext,
  step: <T>(task: (scope: PrimaryScope) => Promise<T>) => Promise<T>,
  mayCopy: boolean,
): Promise<RepairFindings> {
  const found: RepairFindings = { underReplicated: 0, isDegraded: false };
  const members = context.view.listedCount;
  const options = { mayCopy: mayCopy ? ifThereIsRoom(context) : NEVER };
  const repairOne = async (scope: PrimaryScope, copies: EntryCopy[]): Promise<void> => {
    const { holders, isInPlace } = await repairEntry(context, scope, copies, options);
    if (holders.length === 0) return;
    const isShort = holders.length < copiesDue((copies[0] as EntryCopy).entry, members);
    if (isShort) found.underReplicated++;
    if (isShort || !isInPlace) found.isDegraded = true;
  };
  for (let cursor = 0; cursor < SCAN_END;) {
    cursor = await step(async (scope) => {
      const { number, replicas } = scope.partition;
      const args = { partition: number, cursor, pattern: null };
      const page = await listPage(context, [context.self, ...replicas], args);
      await settleAll(page.groups.map((copies) => repairOne(scope, copies)));
      return page.cursor;
    });
  }
  return found;
}
