import { KiB } from '../../base/units.js';
import { hashOf } from '../../store/buckets.js';
import type { Args, KeyPage, ScanArgs } from '../cluster/calls.js';
import type { Context } from '../cluster/context.js';
import { compileGlob } from '../model/glob.js';
import { type Copy, groupCopies, isLive } from '../model/versions.js';

/** Keys or records in one page of a listing or a repair. */
export const PAGE_BYTES = 256 * KiB;

/** What a page is charged for each entry that it looks at, besides the bytes that it takes. */
export const ENTRY_OVERHEAD_BYTES = 128;

/** A page of the keys that this node holds of a partition. */
export function ownKeys({ store }: Context, { partition, cursor, pattern }: ScanArgs): KeyPage {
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
 * A page of a partition as these members hold it: the copies of each entry, newest first. The members' own
 * pages end at different hashes, and this one ends where the shortest does.
 */
export async function listPage(
  context: Context,
  members: readonly string[],
  args: Args<'list'>,
): Promise<{ groups: Copy[][]; cursor: number }> {
  const pages = await Promise.all(
    members.map(async (holder) => ({ holder, ...(await context.call(holder, 'list', args)) })),
  );
  const cursor = Math.min(...pages.map((page) => page.cursor));
  const copies = pages.flatMap(({ holder, briefs }) =>
    briefs.map(([wire, size]) => ({ entry: context.codec.decode(wire), holder, size })),
  );
  if (members.length === 1) return { groups: copies.map((copy) => [copy]), cursor };
  return { groups: groupCopies(copies.filter(({ entry }) => hashOf(entry) < cursor)), cursor };
}
