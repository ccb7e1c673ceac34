import { randomBytes } from 'node:crypto';
import {
  closeSync,
  constants,
  ftruncateSync,
  lstatSync,
  openSync,
  readSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { codeOf, orUndefined } from '../../base/errors.js';
import {
  COUNTER_BYTES,
  type CounterFileIdentity,
  counterOffset,
  FILE_ID_BYTES,
  headerOf,
  inodeOf,
} from '../../protocol/counter-file.js';
import { WATCH_SLOTS } from '../../protocol/ref.js';

const FILE_BYTES = counterOffset(WATCH_SLOTS);
/** A counter never wraps around, because a client could still have a value from the previous time around. */
const MAX_INCREMENTS = 2 ** 32 - 1;

/**
 * The writing side of a counter file. The file is sparse and is never synced, so only the pages whose counters have
 * changed reach the disk, and only when the kernel writes them back.
 */
export class CounterFile {
  readonly identity: CounterFileIdentity;
  private readonly fd: number;
  private readonly increments = new Uint32Array(WATCH_SLOTS);
  private readonly scratch = Buffer.alloc(COUNTER_BYTES);

  /** Replaces whatever is at `path` with a new file, whose counters are all 0. */
  constructor(path: string) {
    const fileId = randomBytes(FILE_ID_BYTES).toString('hex');
    rmSync(path, { force: true });
    this.fd = openSync(path, 'wx+', 0o600);
    try {
      this.write(headerOf(fileId), 0);
      ftruncateSync(this.fd, FILE_BYTES);
      this.identity = { path, file_id: fileId, inode: inodeOf(this.fd) };
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  /** False if another program has removed, replaced or truncated the file. */
  get isIntact(): boolean {
    const { path, inode } = this.identity;
    const found = orUndefined(() => lstatSync(path, { bigint: true }));
    return found?.size === BigInt(FILE_BYTES) && `${found.dev}:${found.ino}` === inode;
  }

  /**
   * Counters are in Gray code, so an increment changes one bit. A read that overlaps the write then gives the old
   * counter or the new one, and never a mixture that equals an earlier one.
   */
  counterOf(slot: number): number {
    const count = this.increments[slot] as number;
    return (count ^ (count >>> 1)) >>> 0;
  }

  /** If it throws, clients may not see the change, so the caller must retire the file. */
  increment(slot: number): void {
    const count = this.increments[slot] as number;
    if (count === MAX_INCREMENTS) throw new Error('a counter has reached its limit');
    // A write would extend a truncated file with zeros, and so take other counters back to their first value.
    if (readSync(this.fd, this.scratch, 0, 1, FILE_BYTES - 1) === 0) throw new Error('it was truncated');
    this.increments[slot] = count + 1;
    this.scratch.writeUInt32BE(this.counterOf(slot));
    this.write(this.scratch, counterOffset(slot));
  }

  /** Invalidates every counter for the clients that have the file open, and closes it. This needs no disk space. */
  retire(): void {
    truncateAndClose(this.fd);
  }

  private write(bytes: Buffer, offset: number): void {
    if (writeSync(this.fd, bytes, 0, bytes.length, offset) < bytes.length)
      throw new Error('a write was cut short');
  }
}

/** Retires the file of a node that did not stop in good order, if there is one. */
export function retireLeftover(path: string): void {
  try {
    truncateAndClose(openSync(path, constants.O_RDWR | constants.O_NOFOLLOW));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

function truncateAndClose(fd: number): void {
  try {
    ftruncateSync(fd, 0);
  } finally {
    closeSync(fd);
  }
}
