/**
 * The system runs an executable, or loads an addon, only from a file. So those two are copied out of the binary.
 *
 * A file's name begins with the hash of its contents, so versions never write over each other, and it appears by a
 * rename, so no process sees half of one. Processes that unpack at once write the same bytes, and need no lock.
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
import { getRawAsset } from 'node:sea';
import { MemCloudError, messageOf } from '../protocol/errors.js';
import { findHome } from '../protocol/home.js';
import { UNPACKED_FILE_TTL_MS } from '../protocol/limits.js';

const PRIVATE = 0o700;

const hashOf = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex');

/** The path of a checked copy of one of the binary's files. */
export function unpack(name: string): string {
  const folder = join(findHome().folder, 'unpacked');
  const bytes = new Uint8Array(getRawAsset(name) as ArrayBuffer);
  const hash = hashOf(bytes);
  const path = join(folder, `${hash}-${name}`);
  try {
    makePrivate(folder);
    if (isIntact(path, hash)) utimesSync(path, new Date(), new Date());
    else replace(path, bytes);
    accessSync(path, constants.X_OK); // It fails on a file system that is mounted noexec.
    removeUnused(folder, name);
    return path;
  } catch (cause) {
    const fix = 'Set MEMCLOUD_HOME to a folder of your own, on a disk that has room and lets programs run.';
    const message = `${name} cannot be unpacked into ${folder}: ${messageOf(cause)}.\n${fix}`;
    throw new MemCloudError('UNAVAILABLE', message, { cause });
  }
}

/** Whoever else can write to the folder could swap a file between its check and its use. */
function makePrivate(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: PRIVATE });
  const found = lstatSync(folder);
  if (!found.isDirectory()) throw new Error('it is a link');
  if (found.uid !== process.geteuid?.()) throw new Error('it belongs to another user');
  chmodSync(folder, PRIVATE);
}

function isIntact(path: string, hash: string): boolean {
  const found = lstatSync(path, { throwIfNoEntry: false });
  return found?.mode === (constants.S_IFREG | PRIVATE) && hashOf(readFileSync(path)) === hash;
}

function replace(path: string, bytes: Uint8Array): void {
  const draft = `${path}.${randomUUID()}`;
  try {
    writeFileSync(draft, bytes, { mode: PRIVATE });
    if (lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) rmSync(path, { recursive: true });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Other versions' copies, and drafts that a crash left. A version that is still in use keeps its own fresh. */
function removeUnused(folder: string, name: string): void {
  for (const entry of readdirSync(folder).filter((entry) => entry.includes(`-${name}`))) {
    const path = join(folder, entry);
    const usedAt = lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - usedAt > UNPACKED_FILE_TTL_MS) rmSync(path, { recursive: true, force: true });
  }
}
