/** Operations on the whole pool. They go through the primaries, so they miss no entry that repair is moving. */
import { forEachLimited } from '../../base/async.js';
import { badRequest, tooLarge } from '../../base/errors.js';
import { partitionOf, PARTITIONS, type Ref } from '../../protocol/ref.js';
import { hashOf, SCAN_END } from '../../store/buckets.js';
import type { PoolContext } from '../cluster/context.js';
import { guestCannotFlush } from '../model/errors.js';
import { MAX_PATTERN_BYTES } from '../model/glob.js';
import type { KeyRouter } from './router.js';

/** How many partitions a listing or a flush works on at once. */
export const PARALLEL_PARTITIONS = 32;

const ALL_PARTITIONS = Array.from({ length: PARTITIONS }, (_, number) => number);

/** About how many entries one page may look at. */
const ENTRIES_PER_PAGE = 2048;

/** An estimate from this node's share. It counts every copy, so it may be too high by the replication factor. */
function entriesInPool({ store, view, network }: PoolContext): number {
  const poolBytes = view.staying.reduce((sum, { limitBytes }) => sum + limitBytes, 0);
  return (store.entries.table.count * poolBytes) / network.self.limitBytes;
}

/**
 * Returns the next page of keys, which may be empty before the end. A key that exists throughout the scan is returned
 * exactly once. The cursor starts at 0, and is undefined at the end.
 */
export async function scanKeys(
  context: PoolContext,
  router: KeyRouter,
  pattern: string,
  from: number,
): Promise<{ keys: Uint8Array[]; cursor: number | undefined }> {
  if (Buffer.byteLength(pattern) > MAX_PATTERN_BYTES) {
    throw tooLarge(`A pattern may be ${MAX_PATTERN_BYTES} bytes long at most.`);
  }
  const first = Math.floor(from / SCAN_END);
  if (first >= PARTITIONS) throw badRequest('That is no cursor of this pool. Start from 0.');
  const perPartition = entriesInPool(context) / PARTITIONS;
  const width =
    from % SCAN_END > 0 ? 1 : Math.min(PARALLEL_PARTITIONS, Math.ceil(ENTRIES_PER_PAGE / perPartition));

  await context.background.yieldIfDue();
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

/** Deletes what one writer wrote, or with null what any did. Returns the number of keys and blocks deleted. */
export async function flush(context: PoolContext, router: KeyRouter, writer: string | null): Promise<number> {
  if (writer !== context.self && context.network.isGuest(context.self)) throw guestCannotFlush();
  const marks = await Promise.all(
    context
      .members()
      .map(async (member) => ({ member, mark: await context.call(member, 'markParts', null) })),
  );
  let deleted = 0;
  await forEachLimited(ALL_PARTITIONS, PARALLEL_PARTITIONS, async (partition) => {
    await context.background.yieldIfDue();
    const count = await router.purge({ partition, writer });
    deleted += count;
  });
  // Any of the writer's parts that predate the flush and still exist had their manifest on a member that has gone.
  await Promise.all(marks.map(({ member, mark }) => context.call(member, 'purgeParts', { writer, mark })));
  return deleted;
}
