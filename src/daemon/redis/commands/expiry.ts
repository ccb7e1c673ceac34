import { andThen } from '../../../base/async.js';
import type { KeyChange } from '../../../pool/client/updater.js';
import { keyRef } from '../../../protocol/ref.js';
import { onKey, type RedisCommand, type RedisCommands } from '../execution/command.js';
import { RedisError } from '../resp/replies.js';
import type { Words } from '../resp/requests.js';
import { expiryOf, optionOf, textOf, type TimeForm } from '../resp/words.js';

/** Whether a key's present expiry (Infinity if it has none) may be replaced by the wanted one. */
type Condition = (present: number, wanted: number) => boolean;

const CONDITIONS = new Map<string, Condition>([
  ['nx', (present) => present === Infinity],
  ['xx', (present) => present !== Infinity],
  ['gt', (present, wanted) => wanted > present],
  ['lt', (present, wanted) => wanted < present],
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

export const PERSIST: KeyChange = { kind: 'expire', expiresAt: 0 };

export function expireAt(expiresAt: number): KeyChange {
  return expiresAt <= Date.now() ? { kind: 'delete' } : { kind: 'expire', expiresAt };
}

function expire(form: TimeForm, command: string): RedisCommand {
  return onKey('write', -3, ({ keys }, args) => {
    const conditions = parseConditions(args.slice(3));
    const wanted = expiryOf(args[2], form, command);
    return keys.update(keyRef(args[1]), {
      needsValue: false,
      decide: (current) =>
        current && conditions.every((isMet) => isMet(current.expiresAt || Infinity, wanted))
          ? { result: 1, change: expireAt(wanted) }
          : { result: 0 },
    });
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
    keys.update(keyRef(key), {
      needsValue: false,
      decide: (current) => (current?.expiresAt ? { result: 1, change: PERSIST } : { result: 0 }),
    }),
  ),
};
