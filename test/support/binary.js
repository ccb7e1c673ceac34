// The single binary, for tests and benchmarks. It is built here unless release/ has one that is up to date.
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readlinkSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const inRoot = (...path) => join(fileURLToPath(new URL('../..', import.meta.url)), ...path);
const BINARY = inRoot('release/memcloud');
const LOCK = inRoot('release/.builder');
const POLL_MS = 100;

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const filesOf = (folder) =>
  readdirSync(inRoot(folder), { recursive: true }).map((file) => inRoot(folder, file));

function isStale() {
  const inputs = [inRoot('dist/.built'), ...filesOf('src'), ...filesOf('scripts/binary')];
  return Math.max(...inputs.map(changedAt)) >= changedAt(BINARY);
}

/** Makes a symbolic link, and returns false if the name is taken. */
function link(target, path) {
  try {
    symlinkSync(target, path);
    return true;
  } catch (error) {
    if (error.code === 'EEXIST') return false;
    throw error;
  }
}

/** The lock is a link to its owner's process ID. It only saves work: two builds at once do each other no harm. */
function takeLock() {
  if (link(String(process.pid), LOCK)) return true;
  try {
    process.kill(Number(readlinkSync(LOCK)), 0);
  } catch {
    rmSync(LOCK, { force: true });
  }
  return false;
}

/** Resolves with the path of release/memcloud. */
export async function builtBinary() {
  if (!isStale()) return BINARY;
  mkdirSync(inRoot('release'), { recursive: true });
  while (!takeLock()) await sleep(POLL_MS);
  try {
    // tap adds its loaders to every child's NODE_OPTIONS, so they are taken out again on the way.
    const command = ['-u', 'NODE_OPTIONS', process.execPath, inRoot('scripts/binary/build.js')];
    if (isStale()) await promisify(execFile)('env', command);
    return BINARY;
  } finally {
    rmSync(LOCK, { force: true });
  }
}

/** Resolves with a folder like bin/, in which each program is a link to the binary. */
export async function linksToBinary() {
  await builtBinary();
  const folder = inRoot('release/.links');
  mkdirSync(folder, { recursive: true });
  for (const program of readdirSync(inRoot('bin'))) link('../memcloud', join(folder, program));
  return folder;
}
