import { type Container, matchesArity, type RedisArgs, type RedisCommand } from '../execution/command.js';
import { RedisError } from '../resp/replies.js';
import { arityError, optionOf, textOf } from '../resp/words.js';

/**
 * Builds a command whose second word is a subcommand. A subcommand's arity includes both words.
 * @param alone The command to run when there is no second word.
 */
export function container(
  name: string,
  subcommands: Record<string, RedisCommand>,
  alone?: RedisCommand,
): Container {
  const byName = new Map(Object.entries(subcommands));
  const known = [...byName.keys()].join(', ').toUpperCase();
  const choose = (args: RedisArgs): RedisCommand | RedisError => {
    if (args.length === 1) return alone ?? arityError(name);
    const subcommand = byName.get(optionOf(args[1]));
    if (subcommand)
      return matchesArity(args, subcommand.arity) ? subcommand : arityError(`${name}|${optionOf(args[1])}`);
    return new RedisError(
      `ERR unknown subcommand '${textOf(args[1])}'. Of ${name.toUpperCase()}, MemCloud has ${known}.`,
    );
  };
  return { arity: alone ? -1 : -2, choose };
}
