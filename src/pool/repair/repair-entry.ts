/** Moves the copies of one entry to the members that should have them. It makes new copies before it drops any. */
import { type Entry, tierOf, withChanges } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import { addOverflowHolder, type PrimaryScope } from '../cluster/partition-table.js';
import { compareVersions, type EntryCopy, hasSpares, ofNewest } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import type { MayCopy } from '../replica/free-space.js';
import { dropCopy, sendCopy } from '../replica/requests.js';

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
  context: PoolContext,
  scope: PrimaryScope,
  copies: readonly EntryCopy[],
  { mayCopy, avoid }: RepairOptions,
): Promise<RepairedEntry> {
  const [source] = copies as [EntryCopy];
  const newest = source.entry;
  const current = new Map(ofNewest(copies).map(({ member, entry }) => [member, entry]));
  const ranking = context.view.ranking(scope.partition.number);
  const wanted = ranking.filter((member) => member !== avoid);
  const unwanted = [...current.keys()].filter((member) => !wanted.includes(member));

  /** Sets a copy's role. Returns false if the member has evicted the copy meanwhile. */
  const setSpare = async (member: string, isSpare: boolean): Promise<boolean> => {
    const held = current.get(member) as Entry;
    if (tierOf(held) === tierOf({ ...held, isSpare })) return true;
    scope.check();
    return context.call(member, 'setSpare', { ref: refToWire(held), isSpare });
  };
  let whole: Promise<Entry | undefined> | undefined;
  const copyTo = async (member: string, isSpare: boolean, isFirstCopy: boolean): Promise<boolean> => {
    if (!(await mayCopy(member, source, isSpare))) return false;
    const entry = await (whole ??= fetchValue(context, newest, [...current.keys()]));
    if (!entry) return false;
    const copy = { entry: withChanges(entry, { isSpare }), ticket: null, applied: null };
    const refusal = await sendCopy(context, scope, member, copy, isFirstCopy);
    return !refusal;
  };

  const holders: string[] = [];
  for (const member of wanted) {
    if (holders.length === newest.copies) break;
    const isSpare = holders.length > 0 && hasSpares(newest);
    const holds = current.has(member)
      ? setSpare(member, isSpare)
      : copyTo(member, isSpare, holders.length === 0);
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
  if (holders[0] !== undefined && !holders.includes(context.self))
    addOverflowHolder(scope.partition, holders[0]);
  const surplus = copies.filter(({ member }) => !holders.includes(member));
  await Promise.all(surplus.map(({ member }) => dropCopy(context, scope, member, newest)));
  return { holders, isInPlace: isInPlace && !holders.some((member) => unwanted.includes(member)) };
}

async function fetchValue(
  context: PoolContext,
  header: Entry,
  holders: string[],
): Promise<Entry | undefined> {
  const nearestFirst = holders.sort((a, b) => Number(b === context.self) - Number(a === context.self));
  for (const member of nearestFirst) {
    const found = await context.call(member, 'fetch', { ref: refToWire(header) });
    const entry = found && context.codec.decode(found);
    if (entry && compareVersions(entry, header) === 0) return entry;
  }
  return undefined;
}
