/** What differs between operating systems: local sockets, signals and processes. */
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmdirSync, symlinkSync, unlinkSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { codeOf } from './errors.js';

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** `sun_path` holds 104 bytes on macOS and 108 on Linux, with the NUL. libuv cuts a longer path short. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Calls `use` with a name for the socket at `path` that is short enough to bind or connect to. */
export async function withSocketPath<T>(path: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return use(path);
  const folder = mkdtempSync('/tmp/memcloud-'); // Not os.tmpdir(), which may be too long itself.
  const alias = join(folder, 'd');
  const inAlias = join(alias, basename(path));
  // Binding needs the socket's own name. Connecting follows a link, so there the name may be of any length.
  const keepsName = Buffer.byteLength(inAlias) <= MAX_SOCKET_PATH_BYTES;
  try {
    symlinkSync(keepsName ? dirname(path) : path, alias);
    return await use(keepsName ? inAlias : alias).finally(() => unlinkSync(alias));
  } finally {
    rmdirSync(folder);
  }
}

export async function listenAt(server: Server, path: string): Promise<void> {
  await withSocketPath(path, (shortPath) => once(server.listen(shortPath), 'listening'));
}

/** Whether a process holds this socket open. The kernel answers, so a stalled process counts. */
export async function isListening(path: string): Promise<boolean> {
  try {
    await withSocketPath(path, async (shortPath) => {
      const socket = connect(shortPath);
      await once(socket, 'connect');
      socket.destroy();
    });
    return true;
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return true; // Its backlog is full.
    if (meansNobodyListens(error)) return false;
    throw error;
  }
}

export function meansNobodyListens(error: unknown): boolean {
  return ['ENOENT', 'ECONNREFUSED', 'ENOTSOCK', 'ENOTDIR'].includes(codeOf(error) ?? '');
}

/** A process that has ended but that its parent has not yet reaped does not count. */
export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** Node puts U+FFFD for bytes of the command line that are not UTF-8. Only Linux shows what they were. */
export function argumentsAreUtf8(argv: readonly string[]): boolean {
  if (process.platform !== 'linux' || !argv.some((argument) => argument.includes('\ufffd'))) return true;
  return isUtf8(readFileSync('/proc/self/cmdline'));
}
