/** SET, and the commands that are forms of it or share its options. */
import { andThen } from '../../../base/async.js';
import { keyRef } from '../../../protocol/ref.js';
import {
  type Caller,
  onKey,
  type RedisArgs,
  type RedisCommand,
  type RedisCommands,
} from '../execution/command.js';
import { OK, RedisError, type RedisReply, type RedisResult } from '../resp/replies.js';
import type { Words } from '../resp/requests.js';
import { expiryOf, optionOf, SYNTAX_ERROR, TIME_FORMS, type TimeForm } from '../resp/words.js';

interface SetOptions {
  condition?: string;
  get?: boolean;
  /** One of TIME_FORMS, `keepttl` or `persist`. */
  lifetime?: string;
  time?: Uint8Array;
}

const SET_SWITCHES = ['nx', 'xx', 'get', 'keepttl'];

/** An option may be repeated, and may not follow one that contradicts it. */
function parseOptions(words: Words, switches: readonly string[]): SetOptions {
  const options: SetOptions = {};
  for (let at = 0; at < words.length; at++) {
    const option = optionOf(words[at] as Uint8Array);
    const time = Object.hasOwn(TIME_FORMS, option) ? words[++at] : undefined;
    if (time) options.time = time;
    else if (!switches.includes(option)) throw SYNTAX_ERROR;
    const group = option === 'nx' || option === 'xx' ? 'condition' : 'lifetime';
    if (option === 'get') options.get = true;
    else if ((options[group] ??= option) !== option) throw SYNTAX_ERROR;
  }
  return options;
}

function expiryIn({ time, lifetime }: SetOptions, command: string): number | undefined {
  return time && expiryOf(time, lifetime as TimeForm, command, 1n);
}

const ok = (): RedisReply => OK;

function set(
  { keys }: Caller,
  name: Uint8Array,
  value: Uint8Array,
  options: SetOptions,
  command: string,
): RedisResult {
  const { condition, get = false, lifetime } = options;
  const expiresAt = expiryIn(options, command);
  const key = keyRef(name);
  const ttlMs = expiresAt && expiresAt - Date.now();
  const isOver = ttlMs !== undefined && ttlMs <= 0;
  if (!condition && !get && lifetime !== 'keepttl')
    return andThen(isOver ? keys.delete(key) : keys.set(key, value, ttlMs), ok);

  const modified = keys.modify(key, {
    action: 'set',
    operand: value,
    expiresAt: lifetime === 'keepttl' ? 'kept' : (expiresAt ?? 0),
    conditions: condition ? [condition === 'nx' ? 'absent' : 'present'] : [],
    returnsOld: get,
  });
  return andThen(modified, ({ status, result = null }) => (get ? result : status === 'applied' ? OK : null));
}

function setFor(lifetime: TimeForm, command: string): RedisCommand {
  return onKey('write', 4, (caller, [, key, time, value]) =>
    set(caller, key, value, { lifetime, time }, command),
  );
}

function getEx(caller: Caller, [, key, ...words]: RedisArgs): RedisResult {
  const options = parseOptions(words, ['persist']);
  if (!options.lifetime) return andThen(caller.keys.get(keyRef(key)), (value) => value ?? null);
  // As in Redis, an invalid time is an error only if the key exists.
  const expiresAt = caller.attempt(() => expiryIn(options, 'getex') ?? 0) as number | RedisError;
  if (expiresAt instanceof RedisError)
    return andThen(caller.keys.measure(keyRef(key)), (found) => (found ? expiresAt : null));
  const modified = caller.keys.modify(keyRef(key), { action: 'expire', expiresAt, returnsOld: true });
  return andThen(modified, ({ result = null }) => result);
}

export const SET_COMMANDS: RedisCommands = {
  set: onKey('write', -3, (caller, args) =>
    args.length === 3
      ? andThen(caller.keys.set(keyRef(args[1]), args[2]), ok)
      : set(caller, args[1], args[2], parseOptions(args.slice(3), SET_SWITCHES), 'set'),
  ),
  setex: setFor('ex', 'setex'),
  psetex: setFor('px', 'psetex'),
  setnx: onKey('write', 3, (caller, [, key, value]) =>
    andThen(set(caller, key, value, { condition: 'nx' }, 'setnx'), (reply) => Number(reply === OK)),
  ),
  getset: onKey('write', 3, (caller, [, key, value]) => set(caller, key, value, { get: true }, 'getset')),
  getex: onKey('write', -2, getEx),
};
