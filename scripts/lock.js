// A lock between processes that build the same thing. It is a symbolic link to its owner's process ID.
import { mkdirSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from './staleness.js';

const POLL_MS = 100;
/** Long enough for the owner to compile SQLite on a slow machine. */
const MAX_WAIT_MS = 20 * 60_000;

/** Makes a symbolic link, and returns false if the name is taken. */
export function link(target, path) {
  try {
    symlinkSync(target, path);
    return true;
  } catch (error) {
    if (error.code === 'EEXIST') return false;
    throw error;
  }
}

function ownerOf(path) {
  try {
    return Number(readlinkSync(path));
  } catch (error) {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  }
}

function hasExited(pid) {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return error.code === 'ESRCH';
  }
}

/** Runs `task` while no other process holds the lock of this name in this checkout. */
export async function withLock(name, task) {
  const path = join(ROOT, '.tap/locks', name);
  const deadline = performance.now() + MAX_WAIT_MS;
  mkdirSync(dirname(path), { recursive: true });
  while (!link(String(process.pid), path)) {
    const owner = ownerOf(path);
    if (owner && hasExited(owner)) {
      // Waiters remove a dead owner's lock one at a time. Otherwise the second could remove the first one's new lock.
      await withLock(`${name}.${owner}`, () => ownerOf(path) === owner && rmSync(path));
    } else if (performance.now() > deadline) {
      throw new Error(`Process ${owner} still holds ${path}. If it is not building, delete that file.`);
    } else {
      await sleep(POLL_MS);
    }
  }
  try {
    return await task();
  } finally {
    rmSync(path, { force: true });
  }
}
