/** Lists keys for the dashboard, with what `inspect` reports for each. A page has a length and a time limit. */
import { forEachLimited } from '../../base/async.js';
import type { KeyListing, ListedKey } from '../../protocol/overview.js';
import { keyRef, type Ref } from '../../protocol/ref.js';
import type { PoolContext } from '../cluster/context.js';
import { cursorAt, scanKeys } from './pool-wide.js';
import type { ValueReader } from './reader.js';
import type { KeyRouter } from './router.js';

/** How long one page of `BrowseKeys` goes on looking for matches. */
const BROWSE_SEARCH_MS = 250;
const PARALLEL_INSPECTIONS = 16;

export interface BrowseQuery {
  readonly pattern: string;
  readonly limit: number;
  readonly cursor: number;
}

export async function browseKeys(
  context: PoolContext,
  router: KeyRouter,
  reader: ValueReader,
  search: BrowseQuery,
): Promise<KeyListing> {
  const { refs, cursor = null } = await findKeys(context, router, search);
  const items = new Array<ListedKey | undefined>(refs.length);
  await forEachLimited(refs.entries(), PARALLEL_INSPECTIONS, async ([at, ref]) => {
    await context.background.yieldIfDue();
    const found = await reader.inspect(ref); // The key may have been deleted since.
    items[at] = found && { ...found, key: found.key ?? '' };
  });
  return { items: items.filter((item) => item !== undefined), cursor };
}

async function findKeys(
  context: PoolContext,
  router: KeyRouter,
  { pattern, limit, cursor: start }: BrowseQuery,
): Promise<{ refs: Ref[]; cursor: number | undefined }> {
  const deadline = context.clock.elapsed() + BROWSE_SEARCH_MS;
  const found: Ref[] = [];
  let cursor: number | undefined = start;
  do {
    const page = await scanKeys(context, router, pattern, cursor);
    for (const key of page.keys) found.push(keyRef(key));
    cursor = page.cursor;
  } while (cursor !== undefined && found.length < limit && context.clock.elapsed() < deadline);

  found.sort((a, b) => cursorAt(a) - cursorAt(b));
  const [first, firstLeftOut] = [found[0], found[limit]];
  if (!first || !firstLeftOut) return { refs: found, cursor };
  // Keys with the same cursor must share a page. They go on the next, unless this one would then be empty.
  const end = Math.max(cursorAt(firstLeftOut), cursorAt(first) + 1);
  return { refs: found.filter((ref) => cursorAt(ref) < end), cursor: end };
}
