/**
 * yargs would read `007` as a number, take `true` for the flag before it and `help` or `-hello` for a plea, and
 * strip quotes. So flags are spelled out for it, and each value goes through it behind a NUL, which no real
 * argument can contain.
 */
import { type Command, type Flag, UsageError } from './command.js';

const SHIELD = '\0';
const LOOKS_LIKE_FLAG = /^(--?[a-z][\w-]*)(?:=(.*))?$/is;

type Flags = Readonly<Record<string, Flag>>;

export interface Shielded {
  readonly tokens: string[];
  readonly command: Command;
  /** The words that name the command, such as `memcli node start`. */
  readonly path: string;
  /** The first flag that the command does not have. */
  readonly unknownFlag: string | undefined;
}

const namesOf = ({ usage, aliases = [] }: Command): string[] => [usage.split(' ')[0] ?? '', ...aliases];

export function shield(argv: readonly string[], root: Command, globalFlags: Flags): Shielded {
  const tokens: string[] = [];
  let [command, path, mayBeCommand] = [root, root.usage, true];
  let unknownFlag: string | undefined;
  /** The flag that the next value belongs to, if that flag takes a list. */
  let list: { name: string; isEmpty: boolean } | undefined;
  for (const [at, token] of argv.entries()) {
    if (token === '--') {
      tokens.push(...argv.slice(at + 1).map((value) => SHIELD + value));
      break;
    }
    const flags = { ...command.flags, ...globalFlags, ...command.flags }; // The command's own are found first.
    const spelledOut = token.startsWith('--') ? longFlag(token, flags) : shortFlags(token, flags);
    if (spelledOut || LOOKS_LIKE_FLAG.test(token)) {
      if (!spelledOut) unknownFlag ??= token.split('=')[0];
      const [name, flag] = findFlag(token.slice(2), flags) ?? [];
      list = name !== undefined && flag?.isList ? { name, isEmpty: true } : undefined;
      tokens.push(...(list ? [`--${list.name}=${SHIELD}true`] : (spelledOut ?? [])));
      continue;
    }
    if (list) {
      if (list.isEmpty) tokens.pop();
      list.isEmpty = false;
      tokens.push(`--${list.name}=${SHIELD}${token}`);
      continue;
    }
    const word = token.toLowerCase();
    const isValueAmong = (some: Flags): boolean =>
      Object.entries(some).some(([name, { isSwitch }]) => !isSwitch && tokens.at(-1) === `--${name}`);
    if (command.takesCommandLine && !isValueAmong(flags)) {
      tokens.push(...argv.slice(at).map((value) => SHIELD + value));
      break;
    }
    const isWord: boolean = mayBeCommand && !isValueAmong(globalFlags);
    const next: Command | undefined = isWord
      ? command.subcommands?.find((sub) => namesOf(sub).includes(word))
      : undefined;
    if (next) {
      tokens.push(word);
      [command, path] = [next, `${path} ${word}`];
    } else if (isWord && word === 'help' && command.subcommands) {
      tokens.unshift('--help');
    } else {
      tokens.push(SHIELD + token);
      if (isWord) mayBeCommand = false;
    }
  }
  return { tokens, command, path, unknownFlag };
}

export const isShielded = (token: string): boolean => token.startsWith(SHIELD);

export function unshield(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unshield);
  return typeof value === 'string' ? value.replaceAll(SHIELD, '') : value;
}

function findFlag(spelling: string, flags: Flags): [string, Flag] | undefined {
  const meant = spelling.toLowerCase();
  return Object.entries(flags).find(([name, { aliases = [] }]) => name === meant || aliases.includes(meant));
}

function longFlag(token: string, flags: Flags): string[] | undefined {
  const [, spelling = '', value] = LOOKS_LIKE_FLAG.exec(token) ?? [];
  const [name, flag] = findFlag(spelling.slice(2), flags) ?? [];
  if (name === undefined) return undefined;
  if (value === undefined) return [`--${name}`];
  if (!flag?.isSwitch) return [`--${name}=${SHIELD}${value}`];
  if (!/^(true|false)$/i.test(value)) throw new UsageError(`${spelling} takes no value.`);
  return [`--${name}=${value.toLowerCase()}`];
}

/** `-f`, `-fn 5`, `-n5` or `-m=8gb`. */
function shortFlags(token: string, flags: Flags): string[] | undefined {
  if (!/^-[a-z]/i.test(token)) return undefined;
  const spelledOut: string[] = [];
  for (let at = 1; at < token.length; at++) {
    const [name, flag] = findFlag(token.charAt(at), flags) ?? [];
    if (name === undefined) return undefined;
    const rest = token.slice(at + 1);
    if (!flag?.isSwitch && rest !== '')
      return [...spelledOut, `--${name}=${SHIELD}${rest.replace(/^=/, '')}`];
    spelledOut.push(`--${name}`);
  }
  return spelledOut;
}
