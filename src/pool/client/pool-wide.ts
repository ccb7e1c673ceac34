/** Operations on the whole pool. They go partition by partition through the homes, so a repair hides nothing. */
import { forEachLimited } from '../../base/async.js';
import { badRequest, MemCloudError } from '../../base/errors.js';
import { partitionOf, PARTITIONS, type Ref } from '../../protocol/ref.js';
import { hashOf, SCAN_END } from '../../store/buckets.js';
import type { Context } from '../cluster/context.js';
import { guestCannotFlush } from '../model/errors.js';
import { MAX_PATTERN_BYTES } from '../model/glob.js';
import type { Router } from './router.js';

/** Partitions that a listing or a flush works on at once. */
export const PARALLEL_PARTITIONS = 32;

const ALL_PARTITIONS = Array.from({ length: PARTITIONS }, (_, number) => number);

/** About how many entries one page may look at. */
const ENTRIES_PER_PAGE = 2048;

/** A guess, from this node's share. It may be too high by the number of copies. */
function entriesInPool({ store, view, network }: Context): number {
  const poolBytes = view.staying.reduce((sum, { limitBytes }) => sum + limitBytes, 0);
  return (store.entries.table.count * poolBytes) / network.self.limitBytes;
}

/**
 * The next page of keys, which may be empty before the end. A key that exists from the first page to the last
 * is on exactly one. The cursor starts at 0, and is undefined at the end.
 */
export async function scanKeys(
  context: Context,
  router: Router,
  pattern: string,
  from: number,
): Promise<{ keys: Uint8Array[]; cursor: number | undefined }> {
  if (Buffer.byteLength(pattern) > MAX_PATTERN_BYTES) {
    throw new MemCloudError('TOO_LARGE', `A pattern may be ${MAX_PATTERN_BYTES} bytes long at most.`);
  }
  const first = Math.floor(from / SCAN_END);
  if (first >= PARTITIONS) throw badRequest('That is no cursor of this pool. Start from 0.');
  const perPartition = entriesInPool(context) / PARTITIONS;
  const width =
    from % SCAN_END > 0 ? 1 : Math.min(PARALLEL_PARTITIONS, Math.ceil(ENTRIES_PER_PAGE / perPartition));

  await context.breathe();
  const pages = await Promise.all(
    ALL_PARTITIONS.slice(first, first + width).map((partition) =>
      router.scan({ partition, pattern, cursor: partition === first ? from % SCAN_END : 0 }),
    ),
  );
  const unfinished = pages.findIndex(({ cursor }) => cursor < SCAN_END);
  const taken = unfinished < 0 ? pages : pages.slice(0, unfinished + 1);
  const cursor = (first + taken.length - 1) * SCAN_END + (taken.at(-1)?.cursor ?? SCAN_END);
  return {
    keys: taken.flatMap(({ keys }) => keys),
    cursor: cursor < PARTITIONS * SCAN_END ? cursor : undefined,
  };
}

/** The last cursor from which `scanKeys` still finds a key. */
export function cursorAt(ref: Ref): number {
  return partitionOf(ref) * SCAN_END + hashOf(ref);
}

/** Deletes what one writer wrote, or with null what anyone did. Returns how many keys and blocks that was. */
export async function flush(context: Context, router: Router, writer: string | null): Promise<number> {
  if (writer !== context.self && context.network.isGuest(context.self)) throw guestCannotFlush();
  const marks = await Promise.all(
    context
      .members()
      .map(async (member) => ({ member, mark: await context.call(member, 'markParts', null) })),
  );
  let deleted = 0;
  await forEachLimited(ALL_PARTITIONS, PARALLEL_PARTITIONS, async (partition) => {
    await context.breathe();
    const count = await router.purge({ partition, writer });
    deleted += count;
  });
  // The writer's parts that are older than the flush and still here had their manifest on a member that went.
  await Promise.all(marks.map(({ member, mark }) => context.call(member, 'purgeParts', { writer, mark })));
  return deleted;
}
