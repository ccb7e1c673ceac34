/** Repairs one partition, at its primary. Entries are listed only if the replicas' digests differ. */
import { settleAll } from '../../base/async.js';
import { SCAN_END } from '../../store/buckets.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import type { Partition, RepairFindings } from '../cluster/partition.js';
import { countUnderReplicated, matchesRank, type PartitionDigest } from '../model/digest.js';
import { copiesDue, type EntryCopy } from '../model/versions.js';
import { ifThereIsRoom, NEVER } from '../replica/free-space.js';
import { listPage } from '../replica/listing.js';
import { type RepairDependencies, repairEntry } from './repair-entry.js';

/** Runs a task under the partition's exclusive lock. */
type Step = <T>(task: () => Promise<T>) => Promise<T>;

/**
 * With `mayCopy` false, it only drops stale copies and corrects roles, which leaves the partition synced. With
 * `mayCopy` true, it also makes the missing copies.
 *
 * Each step holds the partition's exclusive lock. Otherwise:
 *
 *     repair:  reads k=1 from one replica ......................... gives k=1 to another
 *     write:   ......................... deletes k from every replica
 */
export function repairPartition(
  deps: RepairDependencies,
  partitionTable: PartitionTable,
  partition: Partition,
  mayCopy: boolean,
): Promise<void> {
  const step: Step = async (task) => {
    await deps.context.background.yieldIfDue();
    return partitionTable.withPartition(partition.number, async () => {
      partition.check();
      const result = await task();
      partition.check();
      return result;
    });
  };
  return partition.repairWith(
    async () =>
      (await step(() => compareDigests(deps.context, partition, mayCopy))) ??
      repairEntries(deps, partition, step, mayCopy),
  );
}

/** Returns undefined if the entries must be listed, because the digests differ or copies must be made. */
async function compareDigests(
  context: PoolContext,
  partition: Partition,
  mayCopy: boolean,
): Promise<RepairFindings | undefined> {
  const { number } = partition;
  const ranking = context.view.ranking(number);
  const all = await Promise.all(
    [context.self, ...partition.replicas].map(async (id) => ({
      id,
      digest: await context.call(id, 'digest', { partition: number }),
    })),
  );
  for (const { id, digest } of all) if (digest.tallies.length === 0) partition.removeReplica(id);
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
    partition.check();
    const isSpare = id !== first.id;
    if (!hasRoles(digest, isSpare)) await context.call(id, 'setAllSpare', { partition: number, isSpare });
  }
  const underReplicated = countUnderReplicated(first.digest, held.length, context.view.listedCount);
  if (first.id !== context.self) partition.addOverflowHolder(first.id);
  return { underReplicated, isDegraded: isDegraded || underReplicated > 0 };
}

function hasRoles({ spares, eligible }: PartitionDigest, isSpare: boolean): boolean {
  return spares === (isSpare ? eligible : 0);
}

/** Lists the partition from all replicas, a page at a time, and repairs each entry. */
async function repairEntries(
  deps: RepairDependencies,
  partition: Partition,
  step: Step,
  mayCopy: boolean,
): Promise<RepairFindings> {
  const { context } = deps;
  const found: RepairFindings = { underReplicated: 0, isDegraded: false };
  const members = context.view.listedCount;
  const options = { mayCopy: mayCopy ? ifThereIsRoom(context) : NEVER };
  const repairOne = async (copies: EntryCopy[]): Promise<void> => {
    const { holders, isInPlace } = await repairEntry(deps, partition, copies, options);
    if (holders.length === 0) return;
    const isShort = holders.length < copiesDue((copies[0] as EntryCopy).entry, members);
    if (isShort) found.underReplicated++;
    if (isShort || !isInPlace) found.isDegraded = true;
  };
  for (let cursor = 0; cursor < SCAN_END;) {
    cursor = await step(async () => {
      const { number, replicas } = partition;
      const args = { partition: number, cursor, pattern: null };
      const page = await listPage(context, [context.self, ...replicas], args);
      await settleAll(page.groups.map(repairOne));
      return page.cursor;
    });
  }
  return found;
}
