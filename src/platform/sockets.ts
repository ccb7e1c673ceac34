import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmdirSync, symlinkSync, unlinkSync } from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../base/errors.js';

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

/** Whether a loopback connection is from a user other than this one or root. It is always false except on Linux. */
export function isFromAnotherUser({ localPort = 0, remotePort = 0, remoteAddress = '' }: Socket): boolean {
  if (process.platform !== 'linux') return false;
  // The table has an address as one word in the machine's byte order, and a port as a number.
  const hex = (number: number, digits: number): string =>
    number.toString(16).toUpperCase().padStart(digits, '0');
  const endOf = (address: string, port: number): string =>
    `${hex(new Uint32Array(Uint8Array.from(address.split('.'), Number).buffer)[0] ?? 0, 8)}:${hex(port, 4)}`;
  const [theirs, ours] = [endOf(remoteAddress, remotePort), endOf('127.0.0.1', localPort)];
  const rows = readFileSync('/proc/net/tcp', 'latin1')
    .split('\n')
    .map((row) => row.trim().split(/\s+/));
  // A socket that its owner has closed is listed as root's, so only an established socket's owner is trusted.
  const uid = rows.find(([, from, to, state]) => from === theirs && to === ours && state === '01')?.[7];
  return uid !== '0' && uid !== String(process.getuid?.());
}
