/** Brings the copies of one entry to where they should be, and never has fewer on the way than it ends with. */
import { changed, type Entry, tierOf } from '../../store/entry.js';
import type { Context } from '../cluster/context.js';
import { noteLodger, type Turn } from '../cluster/partition-table.js';
import { compareVersions, type Copy, hasSpares, ofNewest } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import type { MayCopy } from '../replica/free-space.js';
import { dropFrom, keepOn } from '../replica/requests.js';

export interface MendOptions {
  /** Where it says no, stale copies still go and roles are set right. */
  readonly mayCopy: MayCopy;
  /** A member that wants to be rid of its copy. */
  readonly avoid?: string;
}

export interface Mended {
  /** The members that hold the newest version. The first has the first copy. */
  readonly holders: string[];
  /** Whether they are the members that should. */
  readonly isInPlace: boolean;
}

/** `copies` is every copy that there is, newest first. */
export async function mend(
  context: Context,
  turn: Turn,
  copies: readonly Copy[],
  { mayCopy, avoid }: MendOptions,
): Promise<Mended> {
  const [source] = copies as [Copy];
  const newest = source.entry;
  const current = new Map(ofNewest(copies).map(({ holder, entry }) => [holder, entry]));
  const ranking = context.view.ranking(turn.partition.number);
  const wanted = ranking.filter((member) => member !== avoid);
  const unwanted = [...current.keys()].filter((member) => !wanted.includes(member));

  /** Returns whether the member still has its copy: a spare or a cache entry may have gone since it was seen. */
  const recast = async (member: string, isSpare: boolean): Promise<boolean> => {
    const held = current.get(member) as Entry;
    if (tierOf(held) === tierOf({ ...held, isSpare })) return true;
    turn.check();
    return context.call(member, 'recast', { ref: refToWire(held), isSpare });
  };
  let whole: Promise<Entry | undefined> | undefined;
  const copyTo = async (member: string, isSpare: boolean, isFirstCopy: boolean): Promise<boolean> => {
    if (!(await mayCopy(member, source, isSpare))) return false;
    const entry = await (whole ??= fetchWhole(context, newest, [...current.keys()]));
    const copy = entry && { entry: changed(entry, { isSpare }), ticket: null, applied: null };
    return copy !== undefined && !(await keepOn(context, turn, member, copy, isFirstCopy));
  };

  const holders: string[] = [];
  for (const member of wanted) {
    if (holders.length === newest.copies) break;
    const isSpare = holders.length > 0 && hasSpares(newest);
    const holds = current.has(member)
      ? recast(member, isSpare)
      : copyTo(member, isSpare, holders.length === 0);
    if (await holds) holders.push(member);
  }
  const isInPlace = wanted.slice(0, newest.copies).every((member, at) => holders[at] === member);

  // A member that is on its way out keeps its copy while that is needed: as a spare, once another has the first.
  const needed = avoid !== undefined && !newest.isFirm ? 1 : newest.copies;
  for (const member of unwanted) {
    const isSpare = holders.length > 0 && member !== avoid;
    if (holders.length < needed && (await recast(member, isSpare))) holders.push(member);
  }
  if (holders[0] !== undefined && !holders.includes(context.self)) noteLodger(turn.partition, holders[0]);
  const surplus = copies.filter(({ holder }) => !holders.includes(holder));
  await Promise.all(surplus.map(({ holder }) => dropFrom(context, turn, holder, newest)));
  return { holders, isInPlace: isInPlace && !holders.some((member) => unwanted.includes(member)) };
}

async function fetchWhole(context: Context, brief: Entry, holders: string[]): Promise<Entry | undefined> {
  const nearestFirst = holders.sort((a, b) => Number(b === context.self) - Number(a === context.self));
  for (const holder of nearestFirst) {
    const found = await context.call(holder, 'fetch', { ref: refToWire(brief) });
    const entry = found && context.codec.decode(found);
    if (entry && compareVersions(entry, brief) === 0) return entry;
  }
  return undefined;
}
