/**
 * The format of the file in which a node publishes its version counters to near caches. It is a header, and then a
 * big-endian u32 for each slot. The node invalidates all counters at once by truncating the file to nothing.
 */
import { fstatSync } from 'node:fs';

const MAGIC = 'MCNC';
const FORMAT_VERSION = 1;
export const HEADER_BYTES = 32;
export const FILE_ID_BYTES = 16;
export const COUNTER_BYTES = 4;

/** What a client needs to open a counter file, and to check that it is the one that its node writes. */
export interface CounterFileIdentity {
  path: string;
  /** The random ID in the header, in hex. */
  file_id: string;
  /** The result of `inodeOf`, which tells the file from a copy of it. */
  inode: string;
}

export function headerOf(fileId: string): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC, 0, 'latin1');
  header.writeUInt32BE(FORMAT_VERSION, 4);
  header.write(fileId, 8, FILE_ID_BYTES, 'hex');
  return header;
}

export function counterOffset(slot: number): number {
  return HEADER_BYTES + slot * COUNTER_BYTES;
}

export function inodeOf(fd: number): string {
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return `${dev}:${ino}`;
}
