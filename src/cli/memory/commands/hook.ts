/**
 * `memory-daemon hook`. It writes to the spool and leaves, so the state of the daemon cannot delay the agent. The daemon
 * empties the spool before it answers any question, so nobody sees the difference.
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
import { ConfigFile } from '../../../memory/config-file.js';
import { memoryHome } from '../../../memory/home.js';
import { withoutSecrets } from '../../../memory/text/secrets.js';

/** A hook has a second. It waits this long for its input to end, and then this long for an `--endpoint`. */
const HOOK_INPUT_MS = 400;
const HOOK_SEND_MS = 300;

interface HookFlags {
  readonly config: string | undefined;
  readonly endpoint: string | undefined;
}

export async function runHook({ config, endpoint }: HookFlags): Promise<never> {
  process.stderr.on('error', ignore);
  try {
    const seen = eventsOfHook(parse(await readInput()), Math.floor(performance.timeOrigin)).map(checkEvent);
    const events = masksSecrets(config) ? seen.map(withoutSecrets) : seen;
    if (endpoint === undefined || !(await send(events, endpoint))) spool(memoryHome().spool, events);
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
    // On a busy machine the time can be up before the input has had its turn.
    setTimeout(() => setImmediate(finish), HOOK_INPUT_MS);
    process.stdin.on('end', finish).on('error', reject);
    process.stdin.on('data', (chunk: Buffer) => {
      if ((bytes += chunk.length) <= MAX_CAPTURE_BYTES) chunks.push(chunk);
      else reject(new Error(`the input is over ${formatSize(MAX_CAPTURE_BYTES)}.`));
    });
  });
}

function parse(bytes: Buffer): Json {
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
    const { Connection } = await import('../../../memory/api/connection.js');
    await new Connection(endpoint, HOOK_SEND_MS).call('IngestEvents', { events });
    return true;
  } catch (error) {
    warn(`${messageOf(error)} The event waits for the daemon of this home.`);
    return false;
  }
}
