import { closeSync, fsyncSync, openSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { codeOf } from '../base/errors.js';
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
