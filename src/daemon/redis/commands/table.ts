import { type Container, matchesArity, type RedisArgs, type RedisCommand } from '../execution/command.js';
import { RedisError } from '../resp/replies.js';
import { arityError, optionOf, textOf } from '../resp/words.js';
import { CONNECTION_COMMANDS } from './connection.js';
import { EXPIRY_COMMANDS } from './expiry.js';
import { KEY_COMMANDS } from './keys.js';
import { SERVER_COMMANDS } from './server.js';
import { SET_COMMANDS } from './set.js';
import { STRING_COMMANDS } from './strings.js';
import { TRANSACTION_COMMANDS } from './transaction.js';

export const COMMANDS: ReadonlyMap<string, RedisCommand | Container> = new Map(
  Object.entries({
    ...SET_COMMANDS,
    ...STRING_COMMANDS,
    ...KEY_COMMANDS,
    ...EXPIRY_COMMANDS,
    ...TRANSACTION_COMMANDS,
    ...CONNECTION_COMMANDS,
    ...SERVER_COMMANDS,
  }),
);

/** The longest name that `codeOf` packs. Six letters of five bits each fit in one of V8's small integers. */
const SHORT_NAME_LENGTH = 6;

/** Packs a short name into a number, ignoring case, so that a lookup allocates no string. Other names give 0. */
function codeOf(name: Uint8Array): number {
  let code = 0;
  for (let at = 0; at < name.length; at++) {
    const letter = ((name[at] ?? 0) | 0x20) - 0x60;
    if (letter < 1 || letter > 26 || at === SHORT_NAME_LENGTH) return 0;
    code = (code << 5) | letter;
  }
  return code;
}

const BY_CODE = new Map([...COMMANDS].map(([name, command]) => [codeOf(Buffer.from(name)), command]));
BY_CODE.delete(0);

export function findCommand(args: RedisArgs): RedisCommand | RedisError {
  const name = args[0];
  const command = BY_CODE.get(codeOf(name)) ?? COMMANDS.get(optionOf(name));
  if (!command)
    return new RedisError(
      `ERR unknown command '${textOf(name)}'. MemCloud has the commands for strings and keys: see COMMAND LIST.`,
    );
  if ('choose' in command) return command.choose(args);
  return matchesArity(args, command.arity) ? command : arityError(optionOf(name));
}
