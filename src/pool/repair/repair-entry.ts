/** Moves the copies of one entry to the members that should have them. It makes new copies before it drops any. */
import { type Entry, tierOf } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import type { Partition } from '../cluster/partition.js';
import { compareVersions, type EntryCopy, hasSpares, ofNewest } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import type { MayCopy } from '../replica/free-space.js';
import type { ReplicaClient } from '../replica/replica-client.js';

export interface RepairDependencies {
  readonly context: PoolContext;
  readonly replicas: ReplicaClient;
}

export interface RepairOptions {
  /** If this returns false for a copy, that is not made. Stale copies are still dropped, and roles still corrected. */
  readonly mayCopy: MayCopy;
  /** A member that should lose its copy, because it is over its limit. */
  readonly avoid?: string;
}

export interface RepairedEntry {
  /** The members that now have the newest version. The first of them has the first copy. */
  readonly holders: string[];
  /** Whether those are the top members of the partition's ranking. */
  readonly isInPlace: boolean;
}

/** `copies` must list every existing copy of the entry, newest first. */
export async function repairEntry(
  { context, replicas }: RepairDependencies,
  partition: Partition,
  copies: readonly EntryCopy[],
  { mayCopy, avoid }: RepairOptions,
): Promise<RepairedEntry> {
  const [source] = copies as [EntryCopy];
  const newest = source.entry;
  const current = new Map(ofNewest(copies).map(({ member, entry }) => [member, entry]));
  const ranking = context.view.ranking(partition.number);
  const wanted = ranking.filter((member) => member !== avoid);
  const unwanted = [...current.keys()].filter((member) => !wanted.includes(member));

  /** Sets a copy's role. Returns false if the member has evicted the copy meanwhile. */
  const setSpare = async (member: string, isSpare: boolean): Promise<boolean> => {
    const held = current.get(member) as Entry;
    if (tierOf(held) === tierOf({ ...held, isSpare })) return true;
    partition.check();
    return context.call(member, 'setSpare', { ref: refToWire(held), isSpare });
  };
  let whole: Promise<Entry | undefined> | undefined;
  const copyTo = async (member: string, isSpare: boolean, position: number): Promise<boolean> => {
    if (!(await mayCopy(member, source, isSpare))) return false;
    const entry = await (whole ??= fetchValue(context, source, [...current.keys()]));
    return entry !== undefined && !(await replicas.putForRepair(partition, member, entry, isSpare, position));
  };

  const holders: string[] = [];
  for (const member of wanted) {
    if (holders.length === newest.copies) break;
    const isSpare = holders.length > 0 && hasSpares(newest);
    const holds = current.has(member) ? setSpare(member, isSpare) : copyTo(member, isSpare, holders.length);
    if (await holds) holders.push(member);
  }
  const isInPlace = wanted.slice(0, newest.copies).every((member, at) => holders[at] === member);

  // A member that is leaving or over its limit keeps its copy if too few others took one. A leaving member's copy then
  // becomes a spare copy, once another member has the first.
  const needed = avoid !== undefined && !newest.requiresAllCopies ? 1 : newest.copies;
  for (const member of unwanted) {
    const isSpare = holders.length > 0 && member !== avoid;
    if (holders.length < needed && (await setSpare(member, isSpare))) holders.push(member);
  }
  if (holders[0] !== undefined && !holders.includes(context.self)) partition.addOverflowHolder(holders[0]);
  const surplus = copies.filter(({ member }) => !holders.includes(member));
  await Promise.all(surplus.map(async ({ member }) => await replicas.drop(partition, member, newest)));
  return { holders, isInPlace: isInPlace && !holders.some((member) => unwanted.includes(member)) };
}

async function fetchValue(
  context: PoolContext,
  { entry: header, size }: EntryCopy,
  holders: string[],
): Promise<Entry | undefined> {
  const nearestFirst = holders.sort((a, b) => Number(b === context.self) - Number(a === context.self));
  for (const member of nearestFirst) {
    const entry = await context.callForEntry(member, 'fetch', header, size);
    if (entry && compareVersions(entry, header) === 0) return entry;
  }
  return undefined;
}
