import { createHash } from 'node:crypto';
import { mkdirSync, rmSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { FileMetadata, IncomingFile } from '../model/entry.js';
import { CorruptDownload } from '../model/failures.js';

/**
 * Writes a read-only file, and renames it into place only once it is complete and flushed to disk.
 *
 * @param growTo Called before each write with the size that the file will reach. It may throw to reject the write.
 */
export async function writeWhole(
  path: string,
  incoming: IncomingFile,
  growTo: (size: number) => void,
): Promise<Pick<FileMetadata, 'size' | 'sha256'>> {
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
    if (size !== (incoming.size ?? size) || sha256 !== (incoming.sha256 ?? sha256))
      throw new CorruptDownload();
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
