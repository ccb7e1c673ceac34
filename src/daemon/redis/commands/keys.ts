import { isUtf8 } from 'node:buffer';
import { andThen, type Eventually } from '../../../base/async.js';
import { asBuffer } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { compileGlob, MAX_PATTERN_BYTES } from '../../../pool/model/glob.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { keyRef, type Ref } from '../../../protocol/ref.js';
import { mapInBatches, REDIS_KEYS_AT_ONCE } from '../execution/batches.js';
import {
  type KeyAccess,
  type Caller,
  onKey,
  type RedisArgs,
  type RedisCommand,
  type RedisCommands,
} from '../execution/command.js';
import type { Keyspace } from '../execution/keyspace.js';
import { Listing, OK, RedisError, type RedisReply, SimpleString } from '../resp/replies.js';
import { integerOf, optionOf, SYNTAX_ERROR } from '../resp/words.js';

/** The most pages that one SCAN reads. It is enough to cover a small pool. */
const PAGES_PER_SCAN = 32;

const EVERY_KEY = Buffer.from('*');
const [STRING, NONE] = [new SimpleString('string'), new SimpleString('none')];

/** Builds a command that counts the keys for which `act` returns a truthy value. */
function counting(access: KeyAccess, act: (keys: Keyspace, key: Ref) => Eventually<unknown>): RedisCommand {
  return {
    arity: -2,
    access,
    keys: [1, -1, 1],
    run({ keys }, args) {
      const outcomes = mapInBatches(args.slice(1).map(keyRef), REDIS_KEYS_AT_ONCE, (key) => act(keys, key));
      return andThen(outcomes, (results) => results.filter(Boolean).length);
    },
  };
}

/** The pool's keys from a cursor on. The last page's cursor is 0. */
async function* pagesOf(
  { deps: { pool }, client }: Caller,
  pattern: Uint8Array,
  from = 0,
): AsyncGenerator<{ keys: Uint8Array[]; cursor: number }> {
  if (pattern.length > MAX_PATTERN_BYTES)
    throw new RedisError(`ERR a pattern may hold ${formatSize(MAX_PATTERN_BYTES)}`);
  // Members accept only UTF-8 patterns, so any other pattern is matched on this node.
  const [theirs, ours] = isUtf8(pattern) ? [pattern, EVERY_KEY] : [EVERY_KEY, pattern];
  const matches = compileGlob(ours);
  for (let cursor: number | undefined = from; cursor !== undefined && !client.isClosed;) {
    const page = await pool.scanKeys(asBuffer(theirs).toString(), cursor);
    cursor = page.cursor;
    yield { keys: page.keys.filter(matches), cursor: cursor ?? 0 };
  }
}

async function listKeys(caller: Caller, [, pattern]: RedisArgs): Promise<RedisReply> {
  const listing = new Listing();
  for await (const { keys } of pagesOf(caller, pattern)) {
    listing.add(keys);
    if (listing.bytes > MAX_MESSAGE_BYTES)
      throw new RedisError(
        `ERR the keys take over ${formatSize(MAX_MESSAGE_BYTES)}. Narrow the pattern, or use SCAN.`,
      );
  }
  return listing;
}

async function scan(caller: Caller, [, cursorWord, ...words]: RedisArgs): Promise<RedisReply> {
  const from = asBuffer(cursorWord).toString('latin1', 0, 21);
  if (!/^[+-]?\d{0,20}$/.test(from)) throw new RedisError('ERR invalid cursor');
  let [pattern, count, type]: [Uint8Array, number, string] = [EVERY_KEY, 10, STRING.text];
  for (let at = 0; at < words.length; at += 2) {
    const [option, value] = [optionOf(words[at] as Uint8Array), words[at + 1]];
    if (value && option === 'match') pattern = value;
    else if (value && option === 'type') type = optionOf(value);
    else if (value && option === 'count' && integerOf(value) > 0) count = Number(integerOf(value));
    else throw SYNTAX_ERROR;
  }

  const listing = new Listing();
  let [next, pages] = [0, 0];
  // Redis accepts any number as a cursor, so one outside this pool's range just ends the scan.
  const isPast = !(Number(from) >= 0 && Number(from) < 2 ** 32);
  if (type !== STRING.text || isPast) return ['0', listing];
  for await (const { keys, cursor } of pagesOf(caller, pattern, Number(from))) {
    listing.add(keys);
    next = cursor;
    if (listing.count >= count || ++pages === PAGES_PER_SCAN) break;
  }
  return [String(next), listing];
}

function isAlone({ deps: { mesh } }: Caller): boolean {
  return mesh.listed().length === 0;
}

async function countKeys(caller: Caller): Promise<number> {
  let count = 0;
  for await (const { keys } of pagesOf(caller, EVERY_KEY)) count += keys.length;
  return count;
}

/** Deletes all keys. Blocks are kept, because they have no key and a Redis client cannot see them. */
async function flush(caller: Caller, [, ...words]: RedisArgs): Promise<RedisReply> {
  const { mesh, settings } = caller.deps;
  if (words.length > 1 || words.some((word) => !['sync', 'async'].includes(optionOf(word))))
    throw SYNTAX_ERROR;
  if (mesh.isGuest(mesh.self.id))
    throw new RedisError("NOPERM this node is a guest, and cannot flush the pool's keys");
  if (!isAlone(caller) && !settings['redis-flush']) {
    throw new RedisError(
      "NOPERM this would delete the keys of the pool's other members too. To allow that, start the node with --redis-flush.",
    );
  }
  for await (const { keys } of pagesOf(caller, EVERY_KEY))
    await mapInBatches(keys, REDIS_KEYS_AT_ONCE, (key) => caller.keys.delete(keyRef(key)));
  return OK;
}

const remove = counting('write', (keys, key) => keys.delete(key));
const flushing: RedisCommand = { arity: -1, access: 'write', isBarrier: true, run: flush };

export const KEY_COMMANDS: RedisCommands = {
  del: remove,
  unlink: remove,
  exists: counting('readonly', (keys, key) => keys.measure(key)),
  type: onKey('readonly', 2, ({ keys }, [, key]) =>
    andThen(keys.measure(keyRef(key)), (found) => (found ? STRING : NONE)),
  ),
  keys: { arity: 2, access: 'readonly', isBarrier: true, run: listKeys },
  scan: { arity: -2, access: 'readonly', isBarrier: true, run: scan },
  dbsize: {
    arity: 1,
    access: 'readonly',
    isBarrier: true,
    run: (caller) => (isAlone(caller) ? caller.deps.store.entries.table.keyedCount : countKeys(caller)),
  },
  flushdb: flushing,
  flushall: flushing,
};
