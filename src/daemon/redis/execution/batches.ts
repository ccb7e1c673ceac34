/** Helpers for commands that run many operations and reply with a list. */
import { andThen, type Eventually, settleAll } from '../../../base/async.js';
import { tooLarge } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { LargeValue } from '../../../pool/large/large-value.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { Listing, type RedisReply } from '../resp/replies.js';
import { owned } from './keyspace.js';

/** The most keys that one command works on concurrently. */
export const REDIS_KEYS_AT_ONCE = 128;

/**
 * Maps items in order, up to `width` at a time. It stays synchronous as long as every result is, which makes a
 * multi-key command atomic on a node with no peers.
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

/** Returns a function that copies each item of one list reply into memory, and throws once the list is too large. */
export function gatherer(): (item: RedisReply | LargeValue) => Eventually<RedisReply> {
  let bytes = 0;
  return (item) => {
    if ((bytes += bytesIn(item)) <= MAX_MESSAGE_BYTES || bytesIn(item) === 0) {
      return item instanceof LargeValue ? item.take() : owned(item);
    }
    return andThen(item instanceof LargeValue ? item.close() : undefined, () => {
      const limit = formatSize(MAX_MESSAGE_BYTES);
      throw tooLarge(`A list of values may hold ${limit}. GET them one at a time.`);
    });
  };
}
