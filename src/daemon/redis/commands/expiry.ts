import { andThen } from '../../../base/async.js';
import type { Modified } from '../../../pool/client/modifier.js';
import type { Condition } from '../../../pool/model/modifications.js';
import { keyRef } from '../../../protocol/ref.js';
import { onKey, type RedisCommand, type RedisCommands } from '../execution/command.js';
import { RedisError } from '../resp/replies.js';
import type { Words } from '../resp/requests.js';
import { expiryOf, optionOf, textOf, type TimeForm } from '../resp/words.js';

const CONDITIONS = new Map<string, Condition>([
  ['nx', 'lasting'],
  ['xx', 'expiring'],
  ['gt', 'later'],
  ['lt', 'earlier'],
]);

function parseConditions(words: Words): Condition[] {
  const unknown = words.find((word) => !CONDITIONS.has(optionOf(word)));
  if (unknown) throw new RedisError(`ERR Unsupported option ${textOf(unknown)}`);
  const names = new Set(words.map(optionOf));
  if (names.has('nx') && names.size > 1)
    throw new RedisError('ERR NX and XX, GT or LT options at the same time are not compatible');
  if (names.has('gt') && names.has('lt'))
    throw new RedisError('ERR GT and LT options at the same time are not compatible');
  return [...names].flatMap((name) => CONDITIONS.get(name) ?? []);
}

const countApplied = ({ status }: Modified): number => Number(status === 'applied');

function expire(form: TimeForm, command: string): RedisCommand {
  return onKey('write', -3, ({ keys }, args) => {
    const conditions = parseConditions(args.slice(3));
    // To the pool, 0 means never. Any other time in the past deletes the key.
    const expiresAt = Math.max(1, expiryOf(args[2], form, command));
    return andThen(keys.modify(keyRef(args[1]), { action: 'expire', expiresAt, conditions }), countApplied);
  });
}

function timeLeft(unitMs: number): RedisCommand {
  return onKey('readonly', 2, ({ keys }, [, key]) =>
    andThen(keys.measure(keyRef(key)), (found) => {
      if (!found) return -2;
      return found.expiresAt === 0 ? -1 : Math.round(Math.max(0, found.expiresAt - Date.now()) / unitMs);
    }),
  );
}

export const EXPIRY_COMMANDS: RedisCommands = {
  expire: expire('ex', 'expire'),
  pexpire: expire('px', 'pexpire'),
  expireat: expire('exat', 'expireat'),
  pexpireat: expire('pxat', 'pexpireat'),
  ttl: timeLeft(1000),
  pttl: timeLeft(1),
  persist: onKey('write', 2, ({ keys }, [, key]) =>
    andThen(keys.modify(keyRef(key), { action: 'expire', conditions: ['expiring'] }), countApplied),
  ),
};
