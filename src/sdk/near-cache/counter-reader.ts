import { closeSync, constants, openSync, readSync } from 'node:fs';
import { orUndefined } from '../../base/errors.js';
import {
  COUNTER_BYTES,
  type CounterFileIdentity,
  counterOffset,
  HEADER_BYTES,
  headerOf,
  inodeOf,
} from '../../protocol/counter-file.js';

/** Without O_NOATIME, a read after each write would update the inode. A flag that the system lacks counts as 0. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOATIME;

/** The reading side of a node's counter file. */
export class CounterReader {
  private readonly scratch = new DataView(new ArrayBuffer(COUNTER_BYTES));

  private constructor(
    private readonly fd: number,
    readonly fileId: string,
  ) {}

  /** Returns undefined unless the file is provably the node's own. The node may be another user's or machine's. */
  static open({ path, file_id, inode }: CounterFileIdentity): CounterReader | undefined {
    const fd = orUndefined(() => openSync(path, OPEN_FLAGS));
    if (fd === undefined) return undefined;
    const header = Buffer.alloc(HEADER_BYTES);
    const isSameFile = orUndefined(() => inodeOf(fd) === inode && readSync(fd, header, 0, HEADER_BYTES, 0));
    if (isSameFile && header.equals(headerOf(file_id))) return new CounterReader(fd, file_id);
    closeSync(fd);
    return undefined;
  }

  /** Returns undefined if the node has retired the file, or if it cannot be read. */
  read(slot: number): number | undefined {
    const { scratch } = this;
    try {
      const count = readSync(this.fd, scratch, 0, COUNTER_BYTES, counterOffset(slot));
      return count === COUNTER_BYTES ? scratch.getUint32(0) : undefined;
    } catch {
      return undefined;
    }
  }

  close(): void {
    orUndefined(() => closeSync(this.fd));
  }
}
