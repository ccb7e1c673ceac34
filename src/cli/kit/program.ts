import { ignore } from '../../base/async.js';
import { codeOf, MemCloudError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { argumentsAreUtf8, EXIT } from '../../platform/processes.js';
import { findStateFolder } from '../../platform/state-folder.js';
import { VERSION } from '../../protocol/version.js';
import { MemCloud } from '../../sdk/index.js';
import { type CliCommand, type Flags, UsageError } from './command.js';
import { parse } from './parser.js';
import { note, print } from './terminal.js';

/** The completion script calls a program with this as its first argument. */
const COMPLETION_FLAG = '--get-yargs-completions';

export const SOCKET_FLAGS: Flags = {
  socket: { describe: "The node's socket [default: memcloud.sock in $MEMCLOUD_HOME]" },
};

/** Runs a command line, and turns a failure into a message and an exit code. */
export async function runProgram(
  root: CliCommand,
  argv: readonly string[],
  globals = SOCKET_FLAGS,
): Promise<void> {
  // A reader that closes the pipe early, as `head` does, is not a failure.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') fail(error, false);
    process.exit();
  });
  process.stderr.on('error', ignore);
  // This guess holds until the command line is parsed, so that a usage error is also reported as JSON.
  let isJson = globals.json !== undefined && argv.includes('--json');
  try {
    if (argv[0] === COMPLETION_FLAG)
      return await (await import('./help.js')).printCompletions(root, argv, globals);
    const line = parse(root, argv, globals);
    const { command, args, mistake } = line;
    if (!command.takesCommandLine && !argumentsAreUtf8(argv))
      throw new UsageError('An argument is not UTF-8 text. Give such a value or file on standard input.');
    if (mistake !== undefined) throw new UsageError(mistake);
    if (args.isOn('help')) return await (await import('./help.js')).printHelp(root, line, globals);
    if (args.isOn('version')) return print(VERSION);
    const home = findStateFolder(args.text('socket'));
    isJson = args.isOn('json');
    // `printable` writes escapes that are valid in JSON too.
    const report = (json: unknown, text: string): void =>
      print(isJson ? printable(JSON.stringify(json)) : text);
    const cloud = new MemCloud({ socket: home.socket, nearCache: false });
    await command.run?.({ args, home, cloud, report });
  } catch (error) {
    fail(error, isJson);
  }
}

/** Runs a program whose commands all take `--json`, and ends the process. */
export async function runClient(
  root: CliCommand,
  argv: readonly string[],
  globals = SOCKET_FLAGS,
): Promise<void> {
  const json = { describe: 'Print the result as JSON', isSwitch: true };
  await runProgram(root, argv.length === 0 ? ['--help'] : argv, { ...globals, json });
  // Exit explicitly, because unread input would keep the process alive. Flush first: writes to a pipe may still be
  // pending, and a failed one is reported on a later tick.
  process.stdout.write('', () => process.stderr.write('', () => setImmediate(() => process.exit())));
}

function fail(error: unknown, isJson: boolean): void {
  const code = error instanceof MemCloudError ? error.code : undefined;
  const message = messageOf(error);
  if (isJson) note(printable(JSON.stringify({ error: { code: code ?? 'UNAVAILABLE', message } })));
  else note(`error: ${message}${code && code !== 'BAD_REQUEST' ? ` [${code}]` : ''}`);
  process.exitCode =
    error instanceof UsageError ? EXIT.usage : code === 'NOT_RUNNING' ? EXIT.noDaemon : EXIT.failed;
}
