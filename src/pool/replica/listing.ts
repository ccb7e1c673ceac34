import { hashOf } from '../../store/buckets.js';
import { type KeyPage, PAGE_BYTES, type PoolArgs, type ScanArgs } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { compileGlob } from '../model/glob.js';
import { type EntryCopy, groupCopies, isLive } from '../model/versions.js';

/** What each entry that is examined counts against a page's size, in addition to its own bytes. */
export const ENTRY_OVERHEAD_BYTES = 128;

/** A page of the keys that this node stores of a partition. */
export function ownKeys({ store }: PoolContext, { partition, cursor, pattern }: ScanArgs): KeyPage {
  const matches = compileGlob(pattern);
  const keys: Uint8Array[] = [];
  let bytes = 0;
  const next = store.entries.scan(partition, cursor, (entry) => {
    const { key } = entry;
    if (key && isLive(entry) && matches(key)) keys.push(Buffer.from(key));
    return (bytes += ENTRY_OVERHEAD_BYTES + (key?.length ?? 0)) < PAGE_BYTES;
  });
  return { keys, cursor: next };
}

/**
 * Merges these members' listings of a partition into one page, with the copies of each entry grouped, newest first. The
 * members' own pages end at different hashes, so the merged page ends where the shortest does.
 */
export async function listPage(
  context: PoolContext,
  members: readonly string[],
  args: PoolArgs<'list'>,
): Promise<{ groups: EntryCopy[][]; cursor: number }> {
  const pages = await Promise.all(
    members.map(async (member) => ({ member, ...(await context.call(member, 'list', args)) })),
  );
  const cursor = Math.min(...pages.map((page) => page.cursor));
  const copies = pages.flatMap(({ member, briefs }) =>
    briefs.map(([wire, size]) => ({ entry: context.codec.decode(wire), member, size })),
  );
  if (members.length === 1) return { groups: copies.map((copy) => [copy]), cursor };
  return { groups: groupCopies(copies.filter(({ entry }) => hashOf(entry) < cursor)), cursor };
}
