import { MemCloudError } from '../../../base/errors.js';
import { formatSize, parseDuration } from '../../../base/units.js';
import { parseMode, parseReplicas } from '../../../daemon/config/settings.js';
import { EXIT } from '../../../platform/processes.js';
import { lifetimeMs } from '../../../protocol/fields.js';
import type { StoredStream, WriteOptions } from '../../../sdk/index.js';
import { type Arguments, type Flags, type Invocation, UsageError } from '../../kit/command.js';
import { type Input, openInput } from '../../kit/input.js';
import { startProgress } from '../../kit/progress.js';
import { hint, note } from '../../kit/terminal.js';

export const WRITE_FLAGS: Flags = {
  mode: { describe: "pinned (never evicted) or cache [default: the node's]" },
  ttl: { describe: 'Delete it after this long, such as 30s or 2h' },
  replicas: { describe: 'Keep this many copies, each on another member, or fail' },
  peer: { describe: 'Keep it on this member' },
};

export const VALUE_FLAGS: Flags = { file: { describe: 'Read the value from this file' }, ...WRITE_FLAGS };

export function parseLifetime(text: string): number {
  try {
    return lifetimeMs(parseDuration(text), 'ttl');
  } catch {
    parseDuration(text);
    throw new Error('It must be between 1ms and 100 years.');
  }
}

function writeOptions(args: Arguments): WriteOptions {
  const [peer, replicas] = [args.text('peer'), args.parsed('replicas', parseReplicas)];
  if (peer !== undefined && replicas !== undefined)
    throw new UsageError('--peer keeps one copy, so it takes no --replicas.');
  return { mode: args.parsed('mode', parseMode), ttlMs: args.parsed('ttl', parseLifetime), replicas, peer };
}

/** Stores the value that was typed, or else `--file` or standard input, and prints its ID. */
export async function writeValue(invocation: Invocation, key: string | undefined): Promise<void> {
  const { args, cloud, report } = invocation;
  const [value, file, options] = [args.text('value'), args.path('file'), writeOptions(args)];
  if (value !== undefined && file !== undefined) throw new UsageError('Give a value or --file, not both.');
  const { id, copies } = await (value === undefined
    ? writeInput(invocation, openInput(file), key, 'value')
    : key === undefined
      ? cloud.store(value, options)
      : cloud.set(key, value, options));
  report({ id, copies }, id);
}

/** Ctrl-C stores nothing, except for a stream whose input may be endless. A stream gets no spare copy. */
export async function writeInput(
  { args, cloud }: Invocation,
  input: Input,
  key: string | undefined,
  kind: 'value' | 'stream',
): Promise<StoredStream> {
  const isTyped = input.name === 'standard input' && process.stdin.isTTY;
  if (isTyped) hint('Reading the value from standard input. End it with Ctrl-D.');
  const progress = isTyped ? undefined : await startProgress(() => input.size);
  let endEarly = kind === 'stream' ? input.endEarly : undefined;
  const onInterrupt = (): void => {
    progress?.stop();
    if (!endEarly) {
      note('Interrupted. Nothing was stored.');
      process.exit(EXIT.interrupted);
    }
    note('Interrupted. Storing what was read; press Ctrl-C again to store nothing.');
    endEarly();
    endEarly = undefined;
  };
  process.on('SIGINT', onInterrupt);
  try {
    const options = { ...writeOptions(args), key, spare: kind === 'value', sizeHint: input.size };
    const stored = await cloud.storeStream(input.chunks, { ...options, onProgress: progress?.update });
    progress?.stop();
    hint(`Stored ${formatSize(stored.size)}.`);
    return stored;
  } catch (error) {
    progress?.stop();
    if (!(error instanceof MemCloudError)) throw error;
    const message = error.message.replace(/^The value(?= needs)/, () => input.name);
    throw new MemCloudError(error.code, message);
  } finally {
    process.off('SIGINT', onInterrupt);
  }
}
