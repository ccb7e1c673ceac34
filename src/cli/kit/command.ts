import { MemCloudError, messageOf } from '../../base/errors.js';
import { parseCount } from '../../base/units.js';
import type { StateFolder } from '../../platform/state-folder.js';
import type { MemCloud } from '../../sdk/index.js';

/** The command line is wrong, whatever state the node is in. */
export class UsageError extends MemCloudError {
  constructor(message: string) {
    super('BAD_REQUEST', message);
  }
}

/** Runs `parse`, and turns what it throws into a usage error. */
export function asUsage<T>(parse: () => T, prefix = ''): T {
  try {
    return parse();
  } catch (error) {
    throw new UsageError(prefix + messageOf(error));
  }
}

export interface Flag {
  readonly describe: string;
  readonly aliases?: readonly string[];
  readonly isSwitch?: boolean;
  /** It takes all the values up to the next flag, and may have none. */
  readonly isList?: boolean;
}

export type Flags = Readonly<Record<string, Flag>>;

/** A command line's positionals and flags, exactly as they were typed. */
export class Arguments {
  constructor(private readonly values: Readonly<Record<string, unknown>>) {}

  /** A value. If a flag was given more than once, it is the last one. */
  text(name: string): string | undefined {
    return this.list(name).at(-1);
  }

  /** For a positional that the command's usage demands. */
  required(name: string): string {
    const text = this.text(name);
    if (text === undefined) throw new UsageError(`${name} is missing.`);
    return text;
  }

  /** A path. An empty one is rejected, because it usually comes from a shell variable that was not set. */
  path(name: string): string | undefined {
    const text = this.text(name);
    if (text === '')
      throw new UsageError('The file name is empty. Give a path, or - for standard input or output.');
    return text;
  }

  list(name: string): string[] {
    return [this.values[name] ?? []].flat().map(String);
  }

  isOn(name: string): boolean {
    return this.text(name) === 'true';
  }

  parsed<T>(name: string, parse: (text: string) => T): T | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : asUsage(() => parse(text), `--${name}: `);
  }

  count(name: string, min: number, max: number): number | undefined {
    return this.parsed(name, (text) => parseCount(text, min, max));
  }
}

export interface Invocation {
  readonly args: Arguments;
  readonly home: StateFolder;
  readonly cloud: MemCloud;
  /** Prints a result on standard output: the object with `--json`, and otherwise the text. */
  readonly report: (json: unknown, text: string) => void;
}

export interface CliCommand {
  /** The name and the positionals, as in `set <key> [value]`. `<keys..>` takes one or more. */
  readonly usage: string;
  readonly aliases?: readonly string[];
  readonly describe: string;
  readonly flags?: Flags;
  readonly examples?: readonly (readonly [command: string, purpose: string])[];
  /** Its first positional begins another program's command line, in which nothing is a flag of this one. */
  readonly takesCommandLine?: boolean;
  readonly subcommands?: readonly CliCommand[];
  /** Absent for a command that only groups others. It may set `process.exitCode`. */
  readonly run?: (invocation: Invocation) => Promise<void> | void;
}
