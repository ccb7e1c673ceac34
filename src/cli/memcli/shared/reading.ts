import { once } from 'node:events';
import { chmodSync, createWriteStream, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { codeOf, messageOf, notFound } from '../../../base/errors.js';
import { parseSize } from '../../../base/units.js';
import { fileError } from '../../../platform/files.js';
import { STOP_SIGNALS } from '../../../platform/signals.js';
import { expandPath } from '../../../platform/state-folder.js';
import { idRef } from '../../../protocol/ref.js';
import type { Range } from '../../../sdk/index.js';
import { type Arguments, asUsage, type Flags, UsageError } from '../../kit/command.js';
import { startProgress } from '../../kit/progress.js';

export const READ_FLAGS: Flags = {
  out: { describe: 'Write to this file, which is replaced only by a whole value', aliases: ['o'] },
  start: { describe: 'The first byte to read, counting from 0' },
  end: { describe: 'The last byte to read' },
};

export function checkedIds(texts: string[]): string[] {
  const ids = texts.map((text) => text.trim());
  for (const id of ids) asUsage(() => idRef(id));
  return ids;
}

/** Writes a value's exact bytes to standard output or `--out`. `missing` is the error for a miss. */
export async function readValue(
  args: Arguments,
  open: (range: Range) => Readable,
  missing: string,
): Promise<void> {
  const [start, end] = [args.parsed('start', parseSize), args.parsed('end', parseSize)];
  const out = args.path('out');
  if ((end ?? Infinity) < (start ?? 0)) throw new UsageError('--end must not be before --start.');
  const toStdout = out === undefined || out === '-';
  let size: number | undefined;
  const value = open({ start, end });
  value.on('size', (whole: number) => (size = Math.min(whole, (end ?? whole) + 1) - (start ?? 0)));
  // In a pipeline, the bar would run into whatever the next program prints.
  const progress = toStdout ? undefined : await startProgress(() => size);
  let bytes = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of value as AsyncIterable<Buffer>) {
      progress?.update((bytes += chunk.length));
      yield chunk;
    }
  }
  try {
    if (toStdout) await pipeline(counted, process.stdout, { end: false });
    else await toFile(out, (file) => pipeline(counted, file));
    if (toStdout && process.stdout.isTTY) process.stdout.write('\n');
  } catch (error) {
    const isMiss = codeOf(error) === 'NOT_FOUND' && size === undefined && /not found$/.test(messageOf(error));
    throw isMiss ? notFound(missing) : error;
  } finally {
    progress?.stop();
  }
}

/** Writes beside the file and renames, so that a failure leaves the old one. A device or pipe is written to directly. */
async function toFile(path: string, write: (file: Writable) => Promise<void>): Promise<void> {
  let draft: string | undefined;
  const discard = (): void => {
    if (draft !== undefined) rmSync(draft, { force: true });
  };
  for (const signal of STOP_SIGNALS) {
    process.once(signal, () => {
      discard();
      process.kill(process.pid, signal);
    });
  }
  try {
    const old = statSync(expandPath(path), { throwIfNoEntry: false });
    const target = old?.isFile() ? realpathSync(expandPath(path)) : expandPath(path);
    if (!old || old.isFile()) draft = join(dirname(target), `.memcli-${process.pid}.part`);
    const file = createWriteStream(draft ?? target, { mode: old ? 0o600 : 0o666 });
    await once(file, 'open');
    await write(file);
    if (draft !== undefined && old) chmodSync(draft, old.mode);
    if (draft !== undefined) renameSync(draft, target);
  } catch (error) {
    discard();
    throw codeOf(error) ? fileError('write', path, error) : error;
  }
}
