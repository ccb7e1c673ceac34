import { type Args, type Command, type Family, fits } from '../execution/command.js';
import { RedisError } from '../resp/replies.js';
import { optionOf, textOf, wrongCount } from '../resp/words.js';

/**
 * A command whose second word names what it does. The subcommands' arities count from its own name.
 * @param alone What it does with no second word.
 */
export function family(name: string, subcommands: Record<string, Command>, alone?: Command): Family {
  const byName = new Map(Object.entries(subcommands));
  const known = [...byName.keys()].join(', ').toUpperCase();
  const choose = (args: Args): Command | RedisError => {
    if (args.length === 1) return alone ?? wrongCount(name);
    const subcommand = byName.get(optionOf(args[1]));
    if (subcommand)
      return fits(args, subcommand.arity) ? subcommand : wrongCount(`${name}|${optionOf(args[1])}`);
    return new RedisError(
      `ERR unknown subcommand '${textOf(args[1])}'. Of ${name.toUpperCase()}, MemCloud has ${known}.`,
    );
  };
  return { arity: alone ? -1 : -2, choose };
}
