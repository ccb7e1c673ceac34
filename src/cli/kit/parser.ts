import { argumentsAreUtf8 } from '../../platform/processes.js';
import { Arguments, type Command, type Flag, UsageError } from './command.js';
import { isShielded, shield, type Shielded, unshield } from './shield.js';

/** yargs declares these itself. */
const BUILT_IN_FLAGS: Record<string, Flag> = {
  help: { describe: '', aliases: ['h'], isSwitch: true },
  version: { describe: '', isSwitch: true },
};

export const COMPLETION_FLAG = '--get-yargs-completions';

export interface Parsed {
  readonly command: Command;
  readonly args: Arguments;
}

/** Returns undefined if it has answered the command line itself, with help, the version or completions. */
export async function parse(
  root: Command,
  argv: readonly string[],
  globalFlags: Record<string, Flag>,
): Promise<Parsed | undefined> {
  const shielded = shield(argv[0] === COMPLETION_FLAG ? [] : argv, root, {
    ...globalFlags,
    ...BUILT_IN_FLAGS,
  });
  if (!shielded.command.takesCommandLine && !argumentsAreUtf8(argv)) {
    throw new UsageError('An argument is not UTF-8 text. Give such a value or file on standard input.');
  }
  return plain(shielded) ?? (await import('./help.js')).parseWithYargs(root, argv, shielded, globalFlags);
}

/** Scripts run lines such as `get KEY` in loops, and yargs would be a third of their time. They have a value for each positional, and no flag. */
function plain({ command, tokens, path, unknownFlag }: Shielded): Parsed | undefined {
  const names = command.usage.split(' ').slice(1);
  const values = tokens.slice(path.split(' ').length - 1);
  const fits = values.length > 0 && values.length === names.length && values.every(isShielded);
  if (!fits || unknownFlag !== undefined) return undefined;
  const entries = names.map((name, at) => [name.replace(/[<>[\].]/g, ''), unshield(values[at])] as const);
  return { command, args: new Arguments(Object.fromEntries(entries)) };
}
