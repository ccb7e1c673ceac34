/** For commands that do many things, and answer with a list. */
import { andThen, type Eventually, settleAll } from '../../../base/async.js';
import { MemCloudError } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { LargeValue } from '../../../pool/large/large-value.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { Listing, type RedisReply } from '../resp/replies.js';
import { owned } from './keyspace.js';

/** The keys that one command has under way. */
export const REDIS_KEYS_AT_ONCE = 128;

/**
 * Maps items in order, with up to `width` under way. For as long as each is done at once, nothing else runs, which
 * is what makes such a command atomic on a lone node.
 */
export function mapInBatches<T, U>(
  items: readonly T[],
  width: number,
  map: (item: T) => Eventually<U>,
): Eventually<U[]> {
  const results: U[] = [];
  const batchAt = (start: number): Eventually<U[]> => {
    const batch: Eventually<U>[] = [];
    try {
      for (const item of items.slice(start, start + width)) batch.push(map(item));
    } catch (error) {
      batch.push(Promise.reject(error as Error));
    }
    const isDone = !batch.some((result) => result instanceof Promise);
    return isDone ? (batch as U[]) : settleAll(batch.map((result) => Promise.resolve(result)));
  };
  const finish = async (first: Promise<U[]>): Promise<U[]> => {
    results.push(...(await first));
    while (results.length < items.length) results.push(...(await batchAt(results.length)));
    return results;
  };
  while (results.length < items.length) {
    const batch = batchAt(results.length);
    if (batch instanceof Promise) return finish(batch);
    results.push(...batch);
  }
  return results;
}

function bytesIn(reply: RedisReply | LargeValue): number {
  if (reply instanceof LargeValue) return reply.size;
  if (reply instanceof Listing) return reply.bytes;
  if (Array.isArray(reply))
    return (reply as RedisReply[]).reduce((sum: number, item) => sum + bytesIn(item), 0);
  return reply instanceof Uint8Array ? reply.length : 0;
}

/** Returns a function that makes each item of one list whole and its own, up to what a reply may hold. */
export function gatherer(): (item: RedisReply | LargeValue) => Eventually<RedisReply> {
  let bytes = 0;
  return (item) => {
    if ((bytes += bytesIn(item)) <= MAX_MESSAGE_BYTES || bytesIn(item) === 0) {
      return item instanceof LargeValue ? item.take() : owned(item);
    }
    return andThen(item instanceof LargeValue ? item.close() : undefined, () => {
      const limit = formatSize(MAX_MESSAGE_BYTES);
      throw new MemCloudError('TOO_LARGE', `A list of values may hold ${limit}. GET them one at a time.`);
    });
  };
}
