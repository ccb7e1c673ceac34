/** Commands that read strings, read or write several at once, or modify one in place. */
import { andThen } from '../../../base/async.js';
import { MIN_INTEGER } from '../../../base/int64.js';
import { formatSize } from '../../../base/units.js';
import type { Modified } from '../../../pool/client/modifier.js';
import type { PoolValue } from '../../../pool/client/reader.js';
import { LargeValue } from '../../../pool/large/large-value.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { keyRef } from '../../../protocol/ref.js';
import { gatherer, mapInBatches, REDIS_KEYS_AT_ONCE } from '../execution/batches.js';
import { type Caller, onKey, type RedisArgs, type RedisCommands } from '../execution/command.js';
import { OK, RedisError, type RedisReply, type RedisResult } from '../resp/replies.js';
import { arityError, integerOf, NOT_AN_INTEGER } from '../resp/words.js';

const REJECTIONS: Partial<Record<Modified['status'], RedisError>> = {
  'not-integer': NOT_AN_INTEGER,
  overflow: new RedisError('ERR increment or decrement would overflow'),
  'too-long': new RedisError(`ERR string exceeds maximum allowed size (${formatSize(MAX_MESSAGE_BYTES)})`),
};

const orNull = (value: PoolValue | undefined): PoolValue | null => value ?? null;

function asInteger({ status, result }: Modified): RedisReply {
  return REJECTIONS[status] ?? integerOf(result as Uint8Array);
}

function add({ keys }: Caller, key: Uint8Array, amount: bigint): RedisResult {
  const operand = Buffer.from(String(amount));
  return andThen(keys.modify(keyRef(key), { action: 'increment', operand, expiresAt: 'kept' }), asInteger);
}

function append({ keys }: Caller, [, key, operand]: RedisArgs): RedisResult {
  return andThen(keys.modify(keyRef(key), { action: 'append', operand, expiresAt: 'kept' }), asInteger);
}

/** Converts an inclusive range, whose negative ends count from the value's end, to a start and an exclusive end. */
function rangeIn(size: number, first: number, last: number): [number, number] {
  const place = (at: number): number => Math.max(0, at < 0 ? size + at : at);
  const [start, end] = [place(first), Math.min(size, place(last) + 1)];
  return start >= end || (last < first && first < 0) ? [0, 0] : [start, end];
}

function getRange({ keys }: Caller, [, key, firstWord, lastWord]: RedisArgs): RedisResult {
  const [first, last] = [Number(integerOf(firstWord)), Number(integerOf(lastWord))];
  return andThen(keys.get(keyRef(key)), (value = new Uint8Array()) =>
    value instanceof LargeValue
      ? value.take(...rangeIn(value.size, first, last))
      : value.subarray(...rangeIn(value.length, first, last)),
  );
}

function getMany({ keys }: Caller, args: RedisArgs): RedisResult {
  const gather = gatherer();
  return mapInBatches(args.slice(1).map(keyRef), REDIS_KEYS_AT_ONCE, (key) =>
    andThen(keys.get(key), (value) => gather(value ?? null)),
  );
}

function setMany({ keys }: Caller, args: RedisArgs): RedisResult {
  if (args.length % 2 === 0) throw arityError('mset');
  const pairs = args.flatMap((value, at) =>
    at > 0 && at % 2 === 0 ? [{ key: keyRef(args[at - 1] ?? ''), value }] : [],
  );
  const written = mapInBatches(pairs, REDIS_KEYS_AT_ONCE, ({ key, value }) => keys.set(key, value));
  return andThen(written, () => OK);
}

export const STRING_COMMANDS: RedisCommands = {
  get: onKey('readonly', 2, ({ keys }, args) => andThen(keys.get(keyRef(args[1])), orNull)),
  getrange: onKey('readonly', 4, getRange),
  strlen: onKey('readonly', 2, ({ keys }, [, key]) =>
    andThen(keys.measure(keyRef(key)), (found) => found?.size ?? 0),
  ),
  getdel: onKey('write', 2, ({ keys }, [, key]) =>
    andThen(keys.modify(keyRef(key), { action: 'delete', returnsOld: true }), ({ result = null }) => result),
  ),
  // MGET is a barrier so that only one runs at a time: each holds all of its values in memory.
  mget: { arity: -2, access: 'readonly', keys: [1, -1, 1], isBarrier: true, run: getMany },
  mset: { arity: -3, access: 'write', keys: [1, -1, 2], run: setMany },
  append: onKey('write', 3, append),
  incr: onKey('write', 2, (caller, [, key]) => add(caller, key, 1n)),
  decr: onKey('write', 2, (caller, [, key]) => add(caller, key, -1n)),
  incrby: onKey('write', 3, (caller, [, key, amount]) => add(caller, key, integerOf(amount))),
  decrby: onKey('write', 3, (caller, [, key, word]) => {
    const amount = integerOf(word);
    if (amount === MIN_INTEGER) return new RedisError('ERR decrement would overflow');
    return add(caller, key, -amount);
  }),
};
