/**
 * `memory-daemon hook`. It writes the event to the spool and exits, so a busy or stopped daemon cannot delay the agent.
 * The daemon empties the spool before it answers any query, so queries still see every event.
 *
 * It prints nothing on standard output, which Claude Code would add to the conversation, and always exits 0.
 */
import { ignore } from '../../../base/async.js';
import { messageOf } from '../../../base/errors.js';
import { encodingOf, printable } from '../../../base/text.js';
import { formatSize, parseSwitch } from '../../../base/units.js';
import { checkEvent } from '../../../memory/api/events.js';
import type { Event } from '../../../memory/api/messages.js';
import { type Json, objectIn } from '../../../memory/capture/claude-code.js';
import { eventsOfHook } from '../../../memory/capture/hook-input.js';
import { MAX_CAPTURE_BYTES } from '../../../memory/capture/lines.js';
import { spool } from '../../../memory/capture/spool.js';
import { ConfigFile } from '../../../memory/config/config-file.js';
import { memoryPaths } from '../../../memory/shared/paths.js';
import { withoutSecrets } from '../../../memory/text/secrets.js';
import type { Arguments, CliCommand } from '../../kit/command.js';
import { parse } from '../../kit/parser.js';
import { GLOBAL_FLAGS } from '../shared/global-flags.js';

/** A hook should finish within a second. These bound its wait for standard input, and then for an `--endpoint`. */
const HOOK_INPUT_MS = 400;
const HOOK_SEND_MS = 300;

export const hook: CliCommand = {
  usage: 'hook',
  describe: 'Record the event of a Claude Code hook, from standard input. It exits 0 whatever happens',
  run: ({ args }) => runHook(args),
};

/**
 * Runs the hook if that is the command, and otherwise returns. An agent waits for the hook at every step, so it starts
 * here, before the other commands are loaded. Mistakes in its arguments are ignored: exit code 2 would block the step.
 */
export async function runIfHook(argv: readonly string[]): Promise<void> {
  const { args } = parse({ usage: 'memory-daemon [command]', describe: '' }, argv, GLOBAL_FLAGS);
  if (args.text('command')?.toLowerCase() === hook.usage && !args.isOn('help')) await runHook(args);
}

async function runHook(args: Arguments): Promise<never> {
  const [config, endpoint] = [args.text('config'), args.text('endpoint')];
  process.stderr.on('error', ignore);
  try {
    const input = parseInput(await readInput());
    const seen = eventsOfHook(input, Math.floor(performance.timeOrigin)).map(checkEvent);
    const events = masksSecrets(config) ? seen.map(withoutSecrets) : seen;
    if (endpoint === undefined || !(await send(events, endpoint))) spool(memoryPaths().spool, events);
  } catch (error) {
    warn(`Nothing was recorded: ${messageOf(error)}`);
  }
  process.exit(0);
}

function warn(message: string): void {
  process.stderr.write(`memory-daemon hook: ${printable(message.replaceAll('\n', ' '))}\n`);
}

/** Whatever has come when standard input ends or the time is up. */
function readInput(): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const finish = (): void => resolve(Buffer.concat(chunks));
    // On a busy machine the timer can fire before waiting input has been read, so allow one more turn.
    setTimeout(() => setImmediate(finish), HOOK_INPUT_MS);
    process.stdin.on('end', finish).on('error', reject);
    process.stdin.on('data', (chunk: Buffer) => {
      if ((bytes += chunk.length) <= MAX_CAPTURE_BYTES) chunks.push(chunk);
      else reject(new Error(`the input is over ${formatSize(MAX_CAPTURE_BYTES)}.`));
    });
  });
}

function parseInput(bytes: Buffer): Json {
  try {
    const input = objectIn(JSON.parse(new TextDecoder(encodingOf(bytes)).decode(bytes)));
    if (input) return input;
  } catch {
    // The parser's own message would quote the input.
  }
  throw new Error(
    "standard input is not a hook's JSON object. `memory-daemon install-hooks` has Claude Code send them.",
  );
}

function masksSecrets(config: string | undefined): boolean {
  try {
    return new ConfigFile(config).get('mask_secrets', parseSwitch) ?? true;
  } catch (error) {
    warn(messageOf(error));
    return true;
  }
}

async function send(events: Event[], endpoint: string): Promise<boolean> {
  try {
    const { GrpcConnection } = await import('../../../memory/api/connection.js');
    await new GrpcConnection(endpoint, HOOK_SEND_MS).call('IngestEvents', { events });
    return true;
  } catch (error) {
    warn(`${messageOf(error)} The event waits for the daemon of this home.`);
    return false;
  }
}
