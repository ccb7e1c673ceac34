/** Where the memory daemon listens, and how programs that share its state folder find it. */
import { badRequest, MemCloudError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { readTextFile, writePrivateFile } from '../../platform/files.js';
import { lockOwner } from '../../platform/lock.js';
import type { MemoryPaths } from '../shared/paths.js';

export const DEFAULT_PORT = 50051;
export const DEFAULT_ENDPOINT = `http://[::1]:${DEFAULT_PORT}`;

export interface DaemonAddress {
  readonly pid: number;
  readonly port: number;
  readonly endpoints: readonly [string, ...string[]];
  readonly dbPath: string;
}

export function publishAddress(home: MemoryPaths, address: DaemonAddress): void {
  writePrivateFile(home.address, `${JSON.stringify({ version: 1, ...address })}\n`);
}

export type Presence =
  | { kind: 'absent' }
  | { kind: 'starting'; pid: number | undefined }
  | ({ kind: 'listening' } & DaemonAddress);

/** The address file survives a daemon that was killed, so it is trusted only while its process holds the lock. */
export async function findDaemon(home: MemoryPaths): Promise<Presence> {
  const owner = await lockOwner(home.lock);
  if (!owner) return { kind: 'absent' };
  const address = JSON.parse(readTextFile(home.address) ?? 'null') as DaemonAddress | null;
  return address && address.pid === owner.pid
    ? { ...address, kind: 'listening' }
    : { kind: 'starting', ...owner };
}

export async function endpointOf(home: MemoryPaths): Promise<string> {
  const found = await findDaemon(home);
  if (found.kind === 'listening') return found.endpoints[0];
  throw new MemCloudError(
    'NOT_RUNNING',
    found.kind === 'starting'
      ? 'The memory daemon is still starting. Try again in a moment.'
      : `No memory daemon is running in ${home.folder}. Start one with \`memory-daemon start\`.`,
  );
}

/** Returns `HOST:PORT`, given that form, a URL or only a port. */
export function parseEndpoint(endpoint: string): string {
  const text = endpoint.trim().replace(/^(http|grpc):\/\/|\/$/gi, '');
  const [, host, port = DEFAULT_PORT] =
    /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?$/i.exec(/^\d+$/.test(text) ? `localhost:${text}` : text) ?? [];
  if (host !== undefined && Number(port) > 0 && Number(port) <= 65_535) return `${host}:${Number(port)}`;
  throw badRequest(
    `${quote(endpoint)} is not an endpoint. Write it like ${DEFAULT_ENDPOINT} or localhost:9999.`,
  );
}
