import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { andThen, forEachLimited, settleAll } from '../../base/async.js';
import { MemCloudError, messageOf, notFound } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { LargeValue } from '../../pool/large/large-value.js';
import { isFull, isRefusal } from '../../pool/model/errors.js';
import type { Pool } from '../../pool/pool.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Journal, JournalEntry } from './journal.js';
import { PageBuffers } from './page-buffers.js';

export const PARALLEL_PAGE_FREES = 16;
/** How long a failed page read is retried while a member is silent. */
const SILENT_MEMBER_READ_TIMEOUT_MS = 30 * SECOND;
/** How long it is retried while all members respond. */
const PAGE_READ_TIMEOUT_MS = 2 * SECOND;
const PAGE_RETRY_MS = 250;

/** An immutable block. After a fork several processes share it, and `owners` counts them. */
export interface Page extends JournalEntry {
  readonly size: number;
  owners: number;
}

/** Receives the chunks of a page, in any order. It must copy each at once, because the bytes may be borrowed. */
export type PageSink = (offset: number, chunk: Uint8Array) => void;

/**
 * Stores pages in the pool. Every write uses a new ID, so no failure can make an older version visible again: a read
 * returns the right bytes or fails.
 */
export class Swap {
  readonly buffers = new PageBuffers();

  constructor(
    private readonly pool: Pool,
    private readonly journal: Journal,
    private readonly log: Log,
  ) {}

  freeLeftovers(): Promise<void> {
    return forEachLimited(this.journal.leftovers, PARALLEL_PAGE_FREES, (entry) => this.free(entry));
  }

  async write(bytes: Uint8Array, copies: number): Promise<Page> {
    // If a member failed during the write, the retry goes to the remaining members.
    const entry = await this.store(bytes, copies).catch((error: unknown) => {
      if (isRefusal(error)) throw error;
      return this.store(bytes, copies);
    });
    return { ...entry, size: bytes.length, owners: 1 };
  }

  /** A failed read ends the paged program, so it is retried to give a silent member time to return. */
  async read({ ref, size }: Page, sink: PageSink, isWanted: () => boolean): Promise<void> {
    for (let failedAt: number | undefined; ; await sleep(PAGE_RETRY_MS)) {
      try {
        const value = await this.pool.get(ref);
        if (value instanceof LargeValue) return await this.copy(value, size, sink);
        const cause = 'The member that held it has stopped, or it was flushed.';
        throw notFound(cause);
      } catch (error) {
        const waitedMs = performance.now() - (failedAt ??= performance.now());
        const timeoutMs = this.pool.hasSilentMember ? SILENT_MEMBER_READ_TIMEOUT_MS : PAGE_READ_TIMEOUT_MS;
        if (waitedMs >= timeoutMs || !isWanted()) throw error;
      }
    }
  }

  async release(page: Page): Promise<void> {
    if (--page.owners === 0) await this.free(page);
  }

  /** Reads all chunks at once. It waits for all even if one fails, so that none reaches the sink after the reply. */
  private async copy(value: LargeValue, size: number, sink: PageSink): Promise<void> {
    try {
      if (value.size !== size) throw notFound('Its block was replaced by another value.');
      const offsets = Array.from({ length: size / CHUNK_BYTES }, (_, at) => at * CHUNK_BYTES);
      await settleAll(
        offsets.map(async (at) => andThen(value.read(at, CHUNK_BYTES), (chunk) => sink(at, chunk))),
      );
    } finally {
      void value.close(); // The program need not wait for this round trip.
    }
  }

  private async store(bytes: Uint8Array, copies: number): Promise<JournalEntry> {
    const entry = this.journal.add({ hi: randomInt(2 ** 32), lo: randomInt(2 ** 32) });
    try {
      const options = { mode: 'pinned', copies, requiresAllCopies: true, prefersOthers: true } as const;
      // `Upload.store` would first ask every member for its room, a round trip that choosing a holder repeats.
      const upload = this.pool.upload(options, bytes.length);
      await upload.write(bytes);
      await upload.commit(entry.ref);
      return entry;
    } catch (error) {
      if (isRefusal(error)) this.journal.remove(entry);
      else await this.free(entry);
      throw isFull(error) ? new MemCloudError('OUT_OF_MEMORY', noRoomFor(copies), { cause: error }) : error;
    }
  }

  private async free(entry: JournalEntry): Promise<void> {
    try {
      await this.pool.delete(entry.ref);
      this.journal.remove(entry);
    } catch (error) {
      this.log.warn(`A page could not be freed, and stays until the node next starts: ${messageOf(error)}`);
    }
  }
}

function noRoomFor(copies: number): string {
  const cause =
    copies === 1
      ? "The pool is full, or this node's allowance is used up."
      : `Each page needs ${copies} copies, and fewer members than that are in reach and have room for this node.`;
  return `${cause} See \`memcli peers\`, or add a machine with \`memcli invite\`.`;
}
