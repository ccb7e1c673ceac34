import { closeSync, fsyncSync, openSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { badRequest, codeOf, MemCloudError, messageOf, notFound } from '../base/errors.js';
import { decodeText } from '../base/text.js';

/** A text file's contents, or undefined if there is no such file. */
export function readTextFile(path: string): string | undefined {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Replaces a file that only its owner may read. After a crash it holds the old text or the new. */
export function writePrivateFile(path: string, text: string): void {
  const draft = `${path}.new`;
  const fd = openSync(draft, 'w', 0o600);
  try {
    writeFileSync(fd, text);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
  renameSync(draft, path);
}

/**
 * Call it before loading a package. If the last file that the process looked at was a socket, as a lock is, Node's
 * `realpathSync` leaves links unresolved, and a linked CommonJS package then imports as an empty object.
 */
export function forgetLastStat(): void {
  statSync('/');
}

/** `read` is for a value that goes into the pool, and `open` for any other file. */
export function fileError(action: 'read' | 'open' | 'write', path: string, error: unknown): MemCloudError {
  if (error instanceof MemCloudError) return error;
  const causes: Record<string, string> = {
    ENOENT: action === 'write' ? 'its folder does not exist' : 'there is no such file',
    EISDIR: `it is a folder${action === 'read' ? '. To store one, pipe `tar c` of it to `memcli stream`' : ''}`,
    EACCES: 'permission is denied',
    ENOSPC: 'the disk is full',
  };
  const message = `Cannot ${action} ${path}: ${causes[codeOf(error) ?? ''] ?? messageOf(error)}.`;
  return codeOf(error) === 'ENOENT' ? notFound(message) : badRequest(message);
}
