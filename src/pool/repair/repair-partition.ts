/** Sets one partition right, at its home: by its holders' digests if they match, and otherwise entry by entry. */
import { settleAll } from '../../base/async.js';
import { SCAN_END } from '../../store/buckets.js';
import { type Context, MovedError } from '../cluster/context.js';
import { type Homes, noteLodger, type Partition, type Turn } from '../cluster/partition-table.js';
import { follows, shortfall, type Summary } from '../model/digest.js';
import { copiesDue, type Copy } from '../model/versions.js';
import { NEVER, whereThereIsRoom } from '../replica/free-space.js';
import { listPage } from '../replica/listing.js';
import { mend } from './repair-entry.js';

interface Findings {
  short: number;
  isFlawed: boolean;
}

/**
 * Each step has the partition to itself. Otherwise:
 *
 *     repair:  reads k=1 from one holder ......................... gives k=1 to another
 *     write:   ......................... deletes k from every holder
 */
export async function repair(
  context: Context,
  homes: Homes,
  partition: Partition,
  mayCopy: boolean,
): Promise<void> {
  const step = async <T>(task: (turn: Turn) => Promise<T>): Promise<T> => {
    await context.breathe();
    return homes.asHome(partition.number, 'exclusive', async (turn) => {
      if (turn.partition !== partition) throw new MovedError();
      const result = await task(turn);
      turn.check();
      return result;
    });
  };
  // What a write changes from here on is this pass's to find, or the write says so itself.
  const { lodgings, upsets, isSynced: wasSynced } = partition;
  partition.repair = 'flawed';
  try {
    const found =
      (await step((turn) => compare(context, turn, mayCopy))) ?? (await sift(context, step, mayCopy));
    if (partition.lodgings === lodgings) partition.lodgers.clear();
    partition.short = found.short;
    if (partition.upsets === upsets) partition.isSynced = true;
    if (!found.isFlawed && !isDue(partition)) partition.repair = 'none';
    else if (!wasSynced) partition.repair = 'due'; // The pass that syncs makes no copies.
  } catch (error) {
    partition.repair = 'due';
    throw error;
  }
}

function isDue(partition: Partition): boolean {
  return partition.repair === 'due';
}

/** Returns undefined if the entries have to be looked at. */
async function compare(context: Context, turn: Turn, mayCopy: boolean): Promise<Findings | undefined> {
  const { partition, check } = turn;
  const { number } = partition;
  const ranking = context.view.ranking(number);
  const all = await Promise.all(
    [context.self, ...partition.holders].map(async (id) => ({
      id,
      summary: await context.call(id, 'summarize', { partition: number }),
    })),
  );
  for (const { id, summary } of all) if (summary.tallies.length === 0) partition.holders.delete(id);
  const positionOf = (id: string): number => (ranking.includes(id) ? ranking.indexOf(id) : ranking.length);
  const held = all
    .filter(({ summary }) => summary.tallies.length > 0)
    .sort((a, b) => positionOf(a.id) - positionOf(b.id));
  const [first] = held;
  if (!first) return { short: 0, isFlawed: false };
  if (!held.every(({ summary }, position) => follows(first.summary, position, summary))) return undefined;

  const most = Math.min(ranking.length, first.summary.tallies.at(-1)?.copies ?? 0);
  const isFlawed = held.length !== most || held.some(({ id }, position) => id !== ranking[position]);
  if (isFlawed && mayCopy) return undefined;
  // The first copies are made safe before any other becomes a spare.
  for (const { id, summary } of held) {
    check();
    const isSpare = id !== first.id;
    if (!hasRoles(summary, isSpare)) await context.call(id, 'recastAll', { partition: number, isSpare });
  }
  const short = shortfall(first.summary, held.length, context.view.listedCount);
  if (first.id !== context.self) noteLodger(partition, first.id);
  return { short, isFlawed: isFlawed || short > 0 };
}

function hasRoles({ spares, eligible }: Summary, isSpare: boolean): boolean {
  return spares === (isSpare ? eligible : 0);
}

async function sift(
  context: Context,
  step: <T>(task: (turn: Turn) => Promise<T>) => Promise<T>,
  mayCopy: boolean,
): Promise<Findings> {
  const found: Findings = { short: 0, isFlawed: false };
  const members = context.view.listedCount;
  const options = { mayCopy: mayCopy ? whereThereIsRoom(context) : NEVER };
  const mendOne = async (turn: Turn, copies: Copy[]): Promise<void> => {
    const { holders, isInPlace } = await mend(context, turn, copies, options);
    if (holders.length === 0) return;
    const isShort = holders.length < copiesDue((copies[0] as Copy).entry, members);
    if (isShort) found.short++;
    if (isShort || !isInPlace) found.isFlawed = true;
  };
  for (let cursor = 0; cursor < SCAN_END;) {
    cursor = await step(async (turn) => {
      const { number, holders } = turn.partition;
      const page = await listPage(context, [context.self, ...holders], {
        partition: number,
        cursor,
        pattern: null,
      });
      await settleAll(page.groups.map((copies) => mendOne(turn, copies)));
      return page.cursor;
    });
  }
  return found;
}
