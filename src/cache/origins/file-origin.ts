/** `file://` URLs. The file is copied, so that a worker's view of it does not change when it is edited. */
import { type BigIntStats, createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { badRequest, codeOf, MemCloudError, notFound, unavailable } from '../../base/errors.js';
import { MiB } from '../../base/units.js';
import type { IncomingFile } from '../model/entry.js';
import { TransientError } from '../model/failures.js';

interface File {
  readonly path: string;
  readonly shown: string;
}

export async function versionOf(file: File): Promise<string> {
  return versionIn(await statsOf(file));
}

export async function readFileOrigin(file: File): Promise<IncomingFile> {
  const stats = await statsOf(file);
  const validator = versionIn(stats);
  // A file under /proc reports a size of 0 whatever it holds, so 0 is treated as unknown.
  const size = Number(stats.size) || undefined;
  return { size, validator, fetchedAt: Date.now(), isLocal: true, chunks: chunksOf(file, validator) };
}

async function* chunksOf(file: File, version: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(file.path, { highWaterMark: MiB });
  } catch (error) {
    throw unreadable(file, error);
  }
  if ((await versionOf(file)) !== version)
    throw new TransientError(
      'UNAVAILABLE',
      `${file.shown} changed while it was read. Try again once it is written.`,
    );
}

async function statsOf(file: File): Promise<BigIntStats> {
  const stats = await stat(file.path, { bigint: true }).catch((error: unknown) => {
    throw unreadable(file, error);
  });
  if (!stats.isFile())
    throw badRequest(`${file.shown} is not a regular file. Name a file, not a folder or a device.`);
  return stats;
}

/** The inode number detects a file that was replaced by another with the same size and modification time. */
function versionIn({ size, mtimeNs, ino }: BigIntStats): string {
  return [size, mtimeNs, ino].join(' ');
}

function unreadable({ shown }: File, cause: unknown): MemCloudError {
  const code = codeOf(cause) ?? 'an unknown error';
  if (code === 'ENOENT' || code === 'ENOTDIR')
    return notFound(`${shown} does not exist on the worker's machine. Check the path.`);
  if (code === 'EACCES' || code === 'EPERM')
    return new MemCloudError('UNAUTHORIZED', `${shown} may not be read. Let the node's user read it.`);
  return unavailable(`${shown} cannot be read (${code}). Check the path.`, { cause });
}
