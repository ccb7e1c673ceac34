/**
 * Decides what a command line means, for every program.
 *
 * Values stay exactly as they were typed. yargs cannot do this job: it reads `007` as a number, takes `true` for the
 * value of the switch before it, treats `-hello` as a request for help and strips quotes. Loading it would also add
 * half to the time of a short command.
 */
import { quote } from '../../base/text.js';
import { Arguments, type CliCommand, type Flag, type Flags } from './command.js';

/** Text that starts with a dash and does not match this, such as `-5` or `-a b`, is a value. */
const LOOKS_LIKE_FLAG = /^(--?[a-z][\w-]*)(?:=(.*))?$/is;

const BUILT_IN_FLAGS: Flags = {
  help: { describe: '', aliases: ['h'], isSwitch: true },
  version: { describe: '', isSwitch: true },
};

export interface CommandLine {
  readonly command: CliCommand;
  /** The subcommand names that lead to the command, such as `node` and `start`. */
  readonly words: readonly string[];
  readonly args: Arguments;
  /** The error message, if the command line is wrong. With `--help` or `--version`, only a bad flag counts. */
  readonly mistake: string | undefined;
}

/** One use of a flag. `value` is set if it was in the same argument, as in `--lines=5` or `-n5`. */
interface FlagUse {
  readonly name: string;
  readonly flag: Flag;
  readonly value?: string;
}

/** Never throws: after a mistake it reads on, so that a caller that must not fail can use the rest. */
export function parse(root: CliCommand, argv: readonly string[], globals: Flags): CommandLine {
  const values = new Map<string, string[]>();
  const add = (name: string, value: string): unknown =>
    values.set(name, [...(values.get(name) ?? []), value]);
  const words: string[] = [];
  const positionals: string[] = [];
  let command = root;
  /** The flag that the next value belongs to. A list flag stays open until the next flag. */
  let open: (FlagUse & { hasValue?: boolean }) | undefined;
  const badFlags: Partial<Record<'unknown' | 'withValue' | 'withoutValue', string>> = {};
  let isPastFlags = false;

  const closeFlag = (): void => {
    if (open?.flag.isList && !open.hasValue) add(open.name, 'true');
    else if (open && !open.hasValue) badFlags.withoutValue = open.name;
    open = undefined;
  };

  /** Returns false if the argument is not a flag. */
  const readFlags = (argument: string): boolean => {
    // The command's own flags are searched first, so its one-letter aliases win over the global ones.
    const flags = { ...command.flags, ...globals, ...BUILT_IN_FLAGS, ...command.flags };
    const uses = argument.startsWith('--') ? longFlag(argument, flags) : shortFlags(argument, flags);
    if (!uses && !LOOKS_LIKE_FLAG.test(argument)) return false;
    closeFlag();
    const [spelling] = argument.split('=');
    if (!uses) badFlags.unknown ??= spelling;
    for (const use of uses ?? []) {
      const { name, flag, value } = use;
      if (flag.isSwitch && !/^(true|false)$/i.test(value ?? 'true')) badFlags.withValue ??= spelling;
      else if (flag.isSwitch) add(name, value?.toLowerCase() ?? 'true');
      else if (value === undefined) open = use;
      else add(name, value);
    }
    return true;
  };

  for (const argument of argv) {
    if (!isPastFlags && argument === '--') {
      isPastFlags = true;
      if (open?.flag.isList) closeFlag();
      continue;
    }
    if (!isPastFlags && readFlags(argument)) continue;
    if (open) {
      add(open.name, argument);
      open = open.flag.isList ? { ...open, hasValue: true } : undefined;
      continue;
    }
    const word = argument.toLowerCase();
    const choices = isPastFlags || positionals.length > 0 ? undefined : command.subcommands;
    const subcommand = choices?.find((choice) => namesOf(choice).includes(word));
    if (subcommand) {
      words.push(word);
      command = subcommand;
    } else if (choices && word === 'help') {
      if (!values.has('help')) add('help', 'true');
    } else {
      positionals.push(argument);
      if (command.takesCommandLine) isPastFlags = true;
    }
  }
  closeFlag();

  const parameters = command.usage.split(' ').slice(1);
  const isIncomplete = positionals.length < parameters.filter((name) => name.startsWith('<')).length;
  for (const parameter of parameters) {
    const taken = positionals.splice(0, parameter.includes('..') ? Infinity : 1);
    if (taken.length > 0) values.set(parameter.replace(/[<>[\].]/g, ''), taken);
  }
  const args = new Arguments(Object.fromEntries(values));

  const path = [root.usage, ...words].join(' ');
  const findMistake = (): string | undefined => {
    const ifTakesText = (advice: string): string => (parameters.length > 0 ? ` ${advice}` : '');
    const [extra] = positionals;
    if (badFlags.unknown !== undefined)
      return `\`${path}\` has no flag ${badFlags.unknown}.${ifTakesText('Put -- before text that starts with a dash.')}`;
    if (args.isOn('help') || args.isOn('version')) return undefined;
    if (isIncomplete) return `An argument is missing. Usage: ${[path, ...parameters].join(' ')}`;
    if (badFlags.withoutValue !== undefined)
      return `--${badFlags.withoutValue} needs a value. Write one that starts with a dash as --${badFlags.withoutValue}=VALUE.`;
    if (extra === undefined) return command.run ? undefined : 'A command is missing.';
    if (command.subcommands) return `\`${path}\` has no command ${quote(extra)}.`;
    return `Too many arguments: ${quote(positionals.join(', '))}.${ifTakesText('Put quotes around text with spaces or wildcards.')}`;
  };
  const mistake =
    badFlags.withValue === undefined
      ? findMistake()?.concat(`\nSee \`${path} --help\`.`)
      : `${badFlags.withValue} takes no value.`;
  return { command, words, args, mistake };
}

const namesOf = ({ usage, aliases = [] }: CliCommand): string[] => [usage.split(' ')[0] ?? '', ...aliases];

function findFlag(spelling: string, flags: Flags): FlagUse | undefined {
  const meant = spelling.toLowerCase();
  const found = Object.entries(flags).find(([name, flag]) => name === meant || flag.aliases?.includes(meant));
  return found && { name: found[0], flag: found[1] };
}

/** `--follow`, `--lines` or `--lines=5`. */
function longFlag(argument: string, flags: Flags): FlagUse[] | undefined {
  const [, spelling = '', value] = LOOKS_LIKE_FLAG.exec(argument) ?? [];
  const use = findFlag(spelling.slice(2), flags);
  return use && [{ ...use, value }];
}

/** `-f`, `-fn`, `-n5` or `-m=8gb`. */
function shortFlags(argument: string, flags: Flags): FlagUse[] | undefined {
  if (!/^-[a-z]/i.test(argument)) return undefined;
  const uses: FlagUse[] = [];
  for (let at = 1; at < argument.length; at++) {
    const use = findFlag(argument.charAt(at), flags);
    if (!use) return undefined;
    const rest = argument.slice(at + 1);
    if (!use.flag.isSwitch && rest !== '') return [...uses, { ...use, value: rest.replace(/^=/, '') }];
    uses.push(use);
  }
  return uses;
}
