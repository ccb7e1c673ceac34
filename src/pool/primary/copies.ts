/** Finds a key's copies, at its primary and under its lock. In a synced partition the primary's own copy is current. */
import type { Eventually } from '../../base/async.js';
import type { Ref } from '../../protocol/ref.js';
import { type Entry, NO_BYTES, owned, withChanges } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import type { Partition } from '../cluster/partition.js';
import { type EntryCopy, newestFirst } from '../model/versions.js';
import { refToWire } from '../model/wire.js';

/** What an operation must know of a key: the newest copy's value, the newest copy's header, or every header. */
export type Need = 'value' | 'newest' | 'all';

/** An entry that is returned synchronously borrows its bytes from the store. */
export function findNewest(
  context: PoolContext,
  partition: Partition,
  ref: Ref,
  need: Exclude<Need, 'all'>,
): Eventually<Entry | undefined> {
  if (partition.isSynced) {
    const local = context.store.entries.peek(ref);
    if (local || partition.overflowHolders.length === 0) return local;
  }
  return findCopies(context, partition, ref, need).then(([newest]) => newest?.entry);
}

/** The copies are returned newest first. It throws `RetryableError` if the term ends meanwhile. */
export async function findCopies(
  context: PoolContext,
  partition: Partition,
  ref: Ref,
  need: Need,
): Promise<EntryCopy[]> {
  const local = context.store.entries.get(ref);
  const copies: EntryCopy[] = [];
  if (local) {
    const value = need === 'value' || local.kind === 'manifest' ? local.value : NO_BYTES;
    copies.push({
      entry: owned(withChanges(local, { value })),
      member: context.self,
      size: local.value.length,
    });
  }
  const ask = async (member: string): Promise<void> => {
    if (need === 'value') {
      const entry = await context.callForEntry(member, 'fetch', ref);
      if (entry) copies.push({ entry, member, size: entry.value.length });
    } else {
      const found = await context.call(member, 'peek', { ref: refToWire(ref) });
      if (found) copies.push({ entry: context.codec.decode(found[0]), member, size: found[1] });
    }
  };
  if (need === 'all' || !partition.isSynced) await Promise.all(partition.replicas.map(ask));
  else if (!local) await Promise.all(partition.overflowHolders.map(ask));
  partition.check();
  return newestFirst(copies);
}
