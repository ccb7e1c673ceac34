/**
 * The lock that allows one daemon per state folder.
 *
 * The lock is a listening socket, `lock/N`, so the kernel releases it however its owner ends and no PID is
 * trusted. It is held while the socket with the highest N has a listener. To take it, a process links a socket
 * that it already listens on to the next N, which only one process can do. The highest N is never deleted, so
 * a slow process that links a lower one finds that out when it looks again.
 */
import { randomBytes } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { codeOf } from '../base/errors.js';
import { isListening, listenAt } from './sockets.js';

export interface LockOwner {
  /** Unknown for a moment after the lock is taken. */
  readonly pid: number | undefined;
}

function latestGeneration(folder: string): number {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  return Math.max(0, ...names.filter((name) => /^\d+$/.test(name)).map(Number));
}

async function ownerOf(folder: string, generation: number): Promise<LockOwner | undefined> {
  if (!(await isListening(join(folder, String(generation))))) return undefined;
  const pidFile = join(folder, `${generation}.pid`);
  return { pid: (existsSync(pidFile) && Number(readFileSync(pidFile, 'utf8'))) || undefined };
}

export function lockOwner(folder: string): Promise<LockOwner | undefined> {
  return ownerOf(folder, latestGeneration(folder));
}

/** Takes the lock for the rest of this process's life, or returns who has it. */
export async function takeLock(folder: string): Promise<LockOwner | undefined> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const candidate = join(folder, `new-${randomBytes(6).toString('hex')}`);
  const server = createServer((socket) => socket.destroy()).unref();
  await listenAt(server, candidate);
  try {
    for (;;) {
      const generation = latestGeneration(folder);
      const owner = await ownerOf(folder, generation);
      if (owner) {
        server.close();
        return owner;
      }
      if (claim(folder, candidate, generation + 1)) return undefined;
    }
  } finally {
    rmSync(candidate, { force: true });
  }
}

function claim(folder: string, candidate: string, generation: number): boolean {
  try {
    linkSync(candidate, join(folder, String(generation)));
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
  if (latestGeneration(folder) !== generation) return false;
  writeFileSync(join(folder, `${generation}.pid`), `${process.pid}\n`);
  for (const name of readdirSync(folder)) {
    if (parseInt(name) < generation) rmSync(join(folder, name), { force: true });
  }
  return true;
}
