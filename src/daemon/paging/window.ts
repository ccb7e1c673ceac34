import { randomUUID } from 'node:crypto';
import {
  closeSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  statfsSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { badRequest, orUndefined, unavailable } from '../../base/errors.js';
import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';

const FOLDER = '/dev/shm';
const TMPFS_MAGIC = 0x01021994;

/**
 * Memory that the node shares with one paged process, divided into slots of one page. A page that passes through a slot
 * is copied once on each side, and leaves no garbage. Through the socket, it is copied up to six times.
 */
export class Window {
  private constructor(
    private fd: number | undefined,
    private readonly slots: number,
    /** Where the process can open the file, and how it can tell that the path has led to the right one. */
    readonly location: { path: string; device: number; inode: number },
  ) {}

  /** Returns undefined if this system has no folder in RAM. The file has no name, so it cannot be left behind. */
  static create(slots: number): Window | undefined {
    if (orUndefined(() => statfsSync(FOLDER).type) !== TMPFS_MAGIC) return undefined;
    const name = `${FOLDER}/memcloud-${randomUUID()}`;
    const fd = orUndefined(() => openSync(name, 'wx+', 0o600));
    if (fd === undefined) return undefined;
    try {
      unlinkSync(name);
      ftruncateSync(fd, slots * PAGED_UNIT_BYTES);
      const { dev, ino } = fstatSync(fd);
      return new Window(fd, slots, { path: `/proc/${process.pid}/fd/${fd}`, device: dev, inode: ino });
    } catch {
      closeSync(fd);
      return undefined;
    }
  }

  checkSlot(slot: number): void {
    if (slot >= this.slots) throw badRequest(`There is no slot ${slot}. The window has ${this.slots}.`);
  }

  read(slot: number, page: Uint8Array): void {
    this.copy(readSync, page, slot * PAGED_UNIT_BYTES);
  }

  write(slot: number, offset: number, bytes: Uint8Array): void {
    this.copy(writeSync, bytes, slot * PAGED_UNIT_BYTES + offset);
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  /** The copy is synchronous, so `close` cannot give the descriptor's number to another file while it runs. */
  private copy(call: Transfer, bytes: Uint8Array, position: number): void {
    if (this.fd === undefined) throw unavailable('The window is closed.');
    if (call(this.fd, bytes, 0, bytes.length, position) < bytes.length)
      throw unavailable(`A page could not be copied through ${FOLDER}.`);
  }
}

type Transfer = (fd: number, bytes: Uint8Array, offset: number, length: number, position: number) => number;
