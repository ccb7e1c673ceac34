/** Moves the copies of one entry to the members that should have them. It makes new copies before it drops any. */
import { type StoredEntry, tierOf, withChanges } from '../../store/entry.js';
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
  readonly replicas: string[];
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
    const held = current.get(member) as StoredEntry;
    if (tierOf(held) === tierOf({ ...held, isSpare })) return true;
    scope.check();
    return context.call(member, 'setSpare', { ref: refToWire(held), isSpare });
  };
  let whole: Promise<StoredEntry | undefined> | undefined;
  const copyTo = async (member: string, isSpare: boolean, isFirstCopy: boolean): Promise<boolean> => {
    if (!(await mayCopy(member, source, isSpare))) return false;
    const entry = await (whole ??= fetchValue(context, newest, [...current.keys()]));
    const copy = entry && { entry: withChanges(entry, { isSpare }), ticket: null, applied: null };
    return copy !== undefined && !(await sendCopy(context, scope, member, copy, isFirstCopy));
  };

  const replicas: string[] = [];
  for (const member of wanted) {
    if (replicas.length === newest.copies) break;
    const isSpare = replicas.length > 0 && hasSpares(newest);
    const holds = current.has(member)
      ? setSpare(member, isSpare)
      : copyTo(member, isSpare, replicas.length === 0);
    if (await holds) replicas.push(member);
  }
  const isInPlace = wanted.slice(0, newest.copies).every((member, at) => replicas[at] === member);

  // A member that is leaving or over its limit keeps its copy if too few others took one. A leaving member's copy then
  // becomes a spare copy, once another member has the first.
  const needed = avoid !== undefined && !newest.requiresAllCopies ? 1 : newest.copies;
  for (const member of unwanted) {
    const isSpare = replicas.length > 0 && member !== avoid;
    if (replicas.length < needed && (await setSpare(member, isSpare))) replicas.push(member);
  }
  if (replicas[0] !== undefined && !replicas.includes(context.self))
    addOverflowHolder(scope.partition, replicas[0]);
  const surplus = copies.filter(({ member }) => !replicas.includes(member));
  await Promise.all(surplus.map(({ member }) => dropCopy(context, scope, member, newest)));
  return { replicas, isInPlace: isInPlace && !replicas.some((member) => unwanted.includes(member)) };
}

async function fetchValue(
  context: PoolContext,
  header: StoredEntry,
  replicas: string[],
): Promise<StoredEntry | undefined> {
  const nearestFirst = replicas.sort((a, b) => Number(b === context.self) - Number(a === context.self));
  for (const member of nearestFirst) {
    const found = await context.call(member, 'fetch', { ref: refToWire(header) });
    const entry = found && context.codec.decode(found);
    if (entry && compareVersions(entry, header) === 0) return entry;
  }
  return undefined;
}
