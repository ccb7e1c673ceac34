/** How the cache's files are written and removed. */
import { createHash } from 'node:crypto';
import { close, mkdirSync, openSync, rmSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignore } from '../protocol/async.js';
import type { Copy, Incoming } from './entry.js';
import { Garbled } from './failures.js';

/**
 * Writes a read-only file, which has its name only once it is whole and on the disk.
 *
 * @param growTo Is told the size that each write will bring the file to, and may refuse by throwing.
 */
export async function writeWhole(
  path: string,
  incoming: Incoming,
  growTo: (size: number) => void,
): Promise<Pick<Copy, 'size' | 'sha256'>> {
  const draft = `${path}.part`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const file = await open(draft, 'wx', 0o400);
  try {
    const hash = createHash('sha256');
    let size = 0;
    for await (const chunk of incoming.chunks) {
      growTo((size += chunk.length));
      hash.update(chunk);
      await file.writeFile(chunk);
    }
    const sha256 = hash.digest('hex');
    if (size !== (incoming.size ?? size) || sha256 !== (incoming.sha256 ?? sha256)) throw new Garbled();
    await file.datasync();
    await rename(draft, path);
    return { size, sha256 };
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

/** The name goes at once. The blocks, which take long for a large file, go with the last close, on another thread. */
export function removeFile(path: string): void {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
  } catch {
    // What cannot be opened may still be removed.
  }
  try {
    rmSync(path, { force: true, recursive: true });
  } finally {
    if (fd !== undefined) close(fd, ignore);
  }
}
