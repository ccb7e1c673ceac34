import { constants, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { codeOf, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Ref } from '../../protocol/ref.js';

/** The last character is the format's version. */
const HEADER = Buffer.from('MCPAGES1');
const SLOT_BYTES = 8;
const EMPTY_SLOT = Buffer.alloc(SLOT_BYTES);

export interface JournalEntry {
  readonly ref: Ref;
  readonly slot: number;
}

/**
 * A file that lists the IDs of this node's pages in the pool, so that the next run can free those left by a crash. It
 * holds no page contents. Losing it only leaks pages, so it is never synced, and its errors never fail a write.
 */
export class Journal {
  /** The pages that the previous run did not free. */
  readonly leftovers: JournalEntry[] = [];
  private readonly freeSlots: number[] = [];
  private slotCount = 0;
  private fd: number | undefined;
  private hasWarned = false;

  constructor(
    private readonly path: string,
    private readonly log: Log,
  ) {
    try {
      this.load(readFileSync(path));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.warn(error);
    }
  }

  add(ref: Ref): JournalEntry {
    const slot = this.freeSlots.pop() ?? this.slotCount++;
    const id = Buffer.alloc(SLOT_BYTES);
    id.writeUInt32BE(ref.hi, 0);
    id.writeUInt32BE(ref.lo, 4);
    this.write(slot, id);
    return { ref, slot };
  }

  remove({ slot }: JournalEntry): void {
    this.write(slot, EMPTY_SLOT);
    this.freeSlots.push(slot);
  }

  private load(file: Buffer): void {
    if (!file.subarray(0, HEADER.length).equals(HEADER)) return;
    for (let at = HEADER.length; at + SLOT_BYTES <= file.length; at += SLOT_BYTES) {
      const ref = { hi: file.readUInt32BE(at), lo: file.readUInt32BE(at + 4) };
      const slot = this.slotCount++;
      if (ref.hi === 0 && ref.lo === 0) this.freeSlots.push(slot);
      else this.leftovers.push({ ref, slot });
    }
  }

  private write(slot: number, id: Buffer): void {
    try {
      writeSync((this.fd ??= this.open()), id, 0, SLOT_BYTES, HEADER.length + slot * SLOT_BYTES);
    } catch (error) {
      this.warn(error);
    }
  }

  private open(): number {
    const fd = openSync(this.path, constants.O_WRONLY | constants.O_CREAT, 0o600);
    // Truncate, so that the contents of a file in another format are not read as IDs later.
    if (this.leftovers.length === 0) ftruncateSync(fd);
    writeSync(fd, HEADER);
    return fd;
  }

  private warn(error: unknown): void {
    if (!this.hasWarned)
      this.log.warn(
        `${this.path} cannot be used, so a crash would leave pages in the pool: ${messageOf(error)}`,
      );
    this.hasWarned = true;
  }
}
