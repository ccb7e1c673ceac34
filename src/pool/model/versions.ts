/** Compares versions of an entry, and says how many copies it needs. */
import { asBuffer } from '../../base/text.js';
import { formatId } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { revisionOf } from './manifest.js';

/** One member's copy of an entry. The entry may be only a header, with its value left out. */
export interface EntryCopy {
  readonly entry: Entry;
  readonly member: string;
  /** The size of the entry's value. */
  readonly size: number;
}

/** Positive if `a` is newer. A tombstone that replaced an entry has that entry's timestamp, and counts as newer. */
export function compareVersions(a: Entry, b: Entry): number {
  const isTombstone = (entry: Entry): number => Number(entry.kind === 'tombstone');
  return (
    a.stamp - b.stamp || a.nonce - b.nonce || isTombstone(a) - isTombstone(b) || revisionOf(a) - revisionOf(b)
  );
}

export function newestFirst(copies: EntryCopy[]): EntryCopy[] {
  return copies.sort((a, b) => compareVersions(b.entry, a.entry));
}

/** The copies of the newest version. The input must be sorted newest first. */
export function ofNewest(copies: readonly EntryCopy[]): EntryCopy[] {
  const [newest] = copies;
  return newest ? copies.filter(({ entry }) => compareVersions(entry, newest.entry) === 0) : [];
}

export function isLive(entry: Entry | undefined): entry is Entry {
  return entry !== undefined && entry.kind !== 'tombstone';
}

/** Whether an entry's copies after the first are spare copies. */
export function hasSpares({ kind, mode, requiresAllCopies }: Entry): boolean {
  return kind === 'value' && mode === 'pinned' && !requiresAllCopies;
}

type CopyPolicy = Pick<Entry, 'kind' | 'mode' | 'copies' | 'requiresAllCopies'>;

/** How many copies an entry needs in order not to count as under-replicated, in a pool of this many members. */
export function copiesDue({ kind, mode, copies, requiresAllCopies }: CopyPolicy, members: number): number {
  if (kind === 'tombstone' || mode === 'cache') return 0;
  return requiresAllCopies ? copies : Math.min(copies, members);
}

/** Groups copies by key or block, with the newest first in each group. */
export function groupCopies(copies: EntryCopy[]): EntryCopy[][] {
  const byId = groupBy(copies, ({ entry }) => formatId(entry));
  return byId.flatMap((sameId) => {
    // Two keys may have the same ID. A tombstone from a delete by ID has no key, and is grouped with the first of them.
    const someKey = sameId.find(({ entry }) => entry.key)?.entry.key;
    if (sameId.length === 1 || !someKey) return [newestFirst(sameId)];
    return groupBy(sameId, ({ entry }) => asBuffer(entry.key ?? someKey).toString('latin1')).map(newestFirst);
  });
}

function groupBy(copies: EntryCopy[], nameOf: (copy: EntryCopy) => string): EntryCopy[][] {
  const groups = new Map<string, EntryCopy[]>();
  for (const copy of copies) {
    const name = nameOf(copy);
    if (!groups.get(name)?.push(copy)) groups.set(name, [copy]);
  }
  return [...groups.values()];
}
