/**
 * The system runs an executable, or loads a library, only from a file, so the program unpacks those that it
 * brings into the state folder.
 *
 * A file's name begins with the hash of its contents or its sources, so versions never write over each other, and it
 * appears by a rename, so no process sees half of one. Processes that make one at once need no lock.
 */
import { createHash, randomUUID } from 'node:crypto';
import {
  accessSync,
  chmodSync,
  constants,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { MemCloudError, messageOf, unavailable } from '../base/errors.js';
import { HOUR } from '../base/units.js';
import { findStateFolder } from './state-folder.js';

/** How long a file that another version of the single binary unpacked may lie unused. */
export const UNPACKED_FILE_TTL_MS = 7 * 24 * HOUR;

const PRIVATE = 0o700;

export const hashOf = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** The path of a checked copy of these bytes. */
export function unpack(name: string, bytes: Uint8Array): string {
  const hash = hashOf(bytes);
  const write = (path: string): void => writeFileSync(path, bytes, { mode: PRIVATE });
  return makeOnce(name, hash, write, (path) => hashOf(readFileSync(path)) === hash);
}

/** The path of the file that `make` writes. It is called only if there is no such file yet, or a damaged one. */
export function makeOnce(
  name: string,
  hash: string,
  make: (path: string) => void,
  isIntact = (path: string): boolean => lstatSync(path).size > 0,
): string {
  const folder = join(findStateFolder().folder, 'unpacked');
  const path = join(folder, `${hash}-${name}`);
  try {
    makePrivate(folder);
    const isThere = lstatSync(path, { throwIfNoEntry: false })?.mode === (constants.S_IFREG | PRIVATE);
    if (isThere && isIntact(path)) utimesSync(path, new Date(), new Date());
    else replace(path, make);
    accessSync(path, constants.X_OK); // It fails on a file system that is mounted noexec.
    removeUnused(folder, name);
    return path;
  } catch (cause) {
    if (cause instanceof MemCloudError) throw cause;
    const fix = 'Set MEMCLOUD_HOME to a folder of your own, on a disk that has room and lets programs run.';
    const message = `${name} cannot be unpacked into ${folder}: ${messageOf(cause)}.\n${fix}`;
    throw unavailable(message, { cause });
  }
}

/** Anyone else who can write to the folder could swap a file between its check and its use. */
export function makePrivate(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: PRIVATE });
  const found = lstatSync(folder);
  if (!found.isDirectory()) throw new Error('it is a link');
  if (found.uid !== process.geteuid?.()) throw new Error('it belongs to another user');
  chmodSync(folder, PRIVATE);
}

function replace(path: string, make: (path: string) => void): void {
  const draft = `${path}.${randomUUID()}`;
  try {
    make(draft);
    chmodSync(draft, PRIVATE);
    if (lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) rmSync(path, { recursive: true });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Deletes other versions' old copies, and drafts left by a crash. A version that is in use refreshes its own. */
function removeUnused(folder: string, name: string): void {
  for (const entry of readdirSync(folder).filter((entry) => entry.includes(`-${name}`))) {
    const path = join(folder, entry);
    const usedAt = lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - usedAt > UNPACKED_FILE_TTL_MS) rmSync(path, { recursive: true, force: true });
  }
}
