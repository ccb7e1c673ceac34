/** Which of two copies of a key is the newer, and what a copy is owed. */
import { asBuffer } from '../../base/text.js';
import { formatId } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { revisionOf } from './manifest.js';

/** An entry, which may be brief, and the member that holds it. */
export interface Copy {
  readonly entry: Entry;
  readonly holder: string;
  /** The size of the entry's value. */
  readonly size: number;
}

/** Positive if `a` is newer. A tombstone that took an entry's place, and so has its stamp, is newer than it. */
export function compareVersions(a: Entry, b: Entry): number {
  const isTombstone = (entry: Entry): number => Number(entry.kind === 'tombstone');
  return (
    a.stamp - b.stamp || a.nonce - b.nonce || isTombstone(a) - isTombstone(b) || revisionOf(a) - revisionOf(b)
  );
}

export function newestFirst(copies: Copy[]): Copy[] {
  return copies.sort((a, b) => compareVersions(b.entry, a.entry));
}

/** The copies of the newest version, out of copies that are newest first. */
export function ofNewest(copies: readonly Copy[]): Copy[] {
  const [newest] = copies;
  return newest ? copies.filter(({ entry }) => compareVersions(entry, newest.entry) === 0) : [];
}

export function isLive(entry: Entry | undefined): entry is Entry {
  return entry !== undefined && entry.kind !== 'tombstone';
}

/** Whether its copies after the first are spares. */
export function hasSpares({ kind, mode, isFirm }: Entry): boolean {
  return kind === 'value' && mode === 'pinned' && !isFirm;
}

/** How many copies it takes not to count as short, where the member list has this many members. */
export function copiesDue({ kind, mode, copies, isFirm }: Entry, members: number): number {
  if (kind === 'tombstone' || mode === 'cache') return 0;
  return isFirm ? copies : Math.min(copies, members);
}

/** Sorts copies by the key or block that they are of, each group newest first. */
export function groupCopies(copies: Copy[]): Copy[][] {
  const byId = groupBy(copies, ({ entry }) => formatId(entry));
  return byId.flatMap((sameId) => {
    // Two keys may share an ID. The tombstone of a value that was deleted by its ID goes with the first.
    const someKey = sameId.find(({ entry }) => entry.key)?.entry.key;
    if (sameId.length === 1 || !someKey) return [newestFirst(sameId)];
    return groupBy(sameId, ({ entry }) => asBuffer(entry.key ?? someKey).toString('latin1')).map(newestFirst);
  });
}

function groupBy(copies: Copy[], nameOf: (copy: Copy) => string): Copy[][] {
  const groups = new Map<string, Copy[]>();
  for (const copy of copies) {
    const name = nameOf(copy);
    if (!groups.get(name)?.push(copy)) groups.set(name, [copy]);
  }
  return [...groups.values()];
}

export function isBatchable(entry: Entry): boolean {
  return entry.copies === 2 && hasSpares(entry);
}
