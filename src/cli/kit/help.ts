import yargs, { type Argv } from 'yargs';
import { quote } from '../../base/text.js';
import { VERSION } from '../../protocol/version.js';
import { Arguments, type Command, type Flag, UsageError } from './command.js';
import { COMPLETION_FLAG, type Parsed } from './parser.js';
import { type Shielded, unshield } from './shield.js';

function declareFlags(parser: Argv, flags: Readonly<Record<string, Flag>>, global: boolean): void {
  for (const [name, { describe, aliases = [], isSwitch }] of Object.entries(flags)) {
    const type = isSwitch ? 'boolean' : 'string';
    parser.option(name, { describe, alias: [...aliases], type, requiresArg: !isSwitch, global });
  }
}

/** A letter that the command itself uses is the command's. yargs would make one flag of the two. */
function yieldingAliases(globalFlags: Record<string, Flag>, { flags = {} }: Command): Record<string, Flag> {
  const taken = Object.values(flags).flatMap(({ aliases = [] }) => aliases);
  return Object.fromEntries(
    Object.entries(globalFlags).map(([name, flag]) => [
      name,
      { ...flag, aliases: flag.aliases?.filter((alias) => !taken.includes(alias)) },
    ]),
  );
}

/** Says what is wrong with a command line in the user's terms, where `complaint` has it in yargs's. */
function explain(complaint: string, { command, path, unknownFlag }: Shielded): UsageError {
  const usage = `Usage: ${[path, ...command.usage.split(' ').slice(1)].join(' ')}`;
  const [, extra] = /^Unknown (?:argument|command)s?: (.*)$/s.exec(complaint) ?? [];
  const [, valueless] = /^Not enough arguments following: (.*)$/.exec(complaint) ?? [];
  const takesText = /[<[]/.test(command.usage);
  let cause = complaint.replace(/\.?$/, '.');
  if (unknownFlag !== undefined) {
    cause = `\`${path}\` has no flag ${unknownFlag}.${takesText ? ' Put -- before text that starts with a dash.' : ''}`;
  } else if (extra !== undefined && command.subcommands) {
    cause = `\`${path}\` has no command ${quote(extra.split(', ')[0] ?? '')}.`;
  } else if (extra !== undefined) {
    cause = `Too many arguments: ${quote(extra)}.${takesText ? ' Put quotes around text with spaces or wildcards.' : ''}`;
  } else if (valueless !== undefined) {
    cause = `--${valueless} needs a value. Write one that starts with a dash as --${valueless}=VALUE.`;
  } else if (complaint.startsWith('Not enough non-option')) {
    cause = `An argument is missing. ${usage}`;
  }
  return new UsageError(`${cause}\nSee \`${path} --help\`.`);
}

export async function parseWithYargs(
  root: Command,
  argv: readonly string[],
  shielded: Shielded,
  globalFlags: Record<string, Flag>,
): Promise<Parsed | undefined> {
  const isCompleting = argv[0] === COMPLETION_FLAG;
  if (shielded.unknownFlag !== undefined) throw explain('', shielded);
  let parsed: Parsed | undefined;

  const handlerFor =
    (command: Command) =>
    (values: Record<string, unknown>): void => {
      const entries = Object.entries(values).map(([name, value]) => [name, unshield(value)] as const);
      parsed = { command, args: new Arguments(Object.fromEntries(entries)) };
    };
  const declare = (parser: Argv, command: Command): Argv => {
    declareFlags(parser, command.flags ?? {}, false);
    for (const [example, purpose] of command.examples ?? []) parser.example(example, purpose);
    for (const sub of command.subcommands ?? []) {
      const build = (inner: Argv): Argv => declare(inner, sub);
      parser.command([sub.usage, ...(sub.aliases ?? [])], sub.describe, build, handlerFor(sub));
    }
    return command.run ? parser : parser.demandCommand(1, 'A command is missing.');
  };

  const parser = yargs(isCompleting ? argv : shielded.tokens)
    .scriptName(root.usage)
    .usage(`${root.subcommands ? '$0 <command>' : '$0 [flags]'}\n\n${root.describe}`)
    .parserConfiguration({ 'camel-case-expansion': false, 'dot-notation': false, 'boolean-negation': false })
    .detectLocale(false)
    .version(VERSION)
    .alias({ help: 'h' })
    .strict()
    .exitProcess(false)
    .wrap(Math.min(process.stdout.columns || 110, 110))
    .fail((complaint) => {
      throw explain(String(unshield(complaint)), shielded);
    });
  declareFlags(parser, yieldingAliases(globalFlags, shielded.command), true);
  declare(parser, root);
  // Once yargs has the command, it prints the script even for --help.
  const wantsHelp = !isCompleting && argv.some((word) => /^(--help|-h|help)$/i.test(word));
  if (root.subcommands && !wantsHelp) parser.completion('completion', false);

  const values = await parser.parseAsync();
  if (root.run && !values.help && !values.version) handlerFor(root)(values);
  return isCompleting ? undefined : parsed;
}
