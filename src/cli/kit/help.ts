/** Help and shell completion, which yargs writes from the command table. This file is loaded only for them. */
import yargs, { type Argv } from 'yargs';
import type { CliCommand, Flags } from './command.js';
import type { CommandLine } from './parser.js';

function declareFlags(parser: Argv, flags: Flags, global: boolean): void {
  for (const [name, { describe, aliases = [], isSwitch }] of Object.entries(flags)) {
    const type = isSwitch ? 'boolean' : 'string';
    parser.option(name, { describe, alias: [...aliases], type, requiresArg: !isSwitch, global });
  }
}

function declareCommand(parser: Argv, command: CliCommand): Argv {
  declareFlags(parser, command.flags ?? {}, false);
  for (const [example, purpose] of command.examples ?? []) parser.example(example, purpose);
  for (const sub of command.subcommands ?? [])
    parser.command([sub.usage, ...(sub.aliases ?? [])], sub.describe, (inner) => declareCommand(inner, sub));
  return parser;
}

function describeProgram(root: CliCommand, globals: Flags): Argv {
  const parser = yargs()
    .scriptName(root.usage)
    .usage(`${root.subcommands ? '$0 <command>' : '$0 [flags]'}\n\n${root.describe}`)
    .parserConfiguration({ 'camel-case-expansion': false, 'dot-notation': false, 'boolean-negation': false })
    .detectLocale(false)
    .version('')
    .alias({ help: 'h' })
    .exitProcess(false)
    .wrap(Math.min(process.stdout.columns || 110, 110));
  declareFlags(parser, globals, true);
  return declareCommand(parser, root);
}

/** Drops the aliases that the command uses for flags of its own, since yargs would merge the two flags. */
function withoutAliasesOf({ flags = {} }: CliCommand, globals: Flags): Flags {
  const taken = Object.values(flags).flatMap(({ aliases = [] }) => aliases);
  return Object.fromEntries(
    Object.entries(globals).map(([name, flag]) => [
      name,
      { ...flag, aliases: flag.aliases?.filter((alias) => !taken.includes(alias)) },
    ]),
  );
}

export async function printHelp(root: CliCommand, line: CommandLine, globals: Flags): Promise<void> {
  await describeProgram(root, withoutAliasesOf(line.command, globals)).parseAsync([...line.words, '--help']);
}

export function printCompletionScript(program: string): void {
  yargs().scriptName(program).showCompletionScript();
}

/** `argv` is the completion script's flag, followed by the words that the user has typed so far. */
export async function printCompletions(
  root: CliCommand,
  argv: readonly string[],
  globals: Flags,
): Promise<void> {
  await describeProgram(root, globals).completion('completion', false).parseAsync(argv);
}
