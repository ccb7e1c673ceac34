import { forEachLimited } from '../../base/async.js';
import { badRequest, MemCloudError, notFound, unavailable } from '../../base/errors.js';
import { temporaryBuffer } from '../../base/temporary-buffers.js';
import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';
import type { PagedProcess } from '../../protocol/reports.js';
import { type Page, type PageSink, PARALLEL_PAGE_FREES, type Swap } from './swap.js';
import type { Window } from './window.js';

/** The most page writes that one process may have in flight. */
const MAX_PAGE_WRITES = 16;

/** The pages of one process, by the numbers that it gave them. It has at most one request in flight per page. */
export class Pager {
  /** The statistics that the process last sent with `PagerReport`. */
  report: Omit<PagedProcess, 'pooledBytes'> | undefined;
  pooledBytes = 0;
  private readonly pages = new Map<number, Page>();
  private readonly writes = new Set<Promise<void>>();
  private isClosed = false;

  constructor(
    private readonly swap: Swap,
    private readonly copies: number,
    readonly window: Window | undefined,
    parent?: Pager,
  ) {
    for (const [number, page] of parent?.pages ?? []) {
      page.owners++;
      this.keep(number, page);
    }
  }

  get pageCount(): number {
    return this.pages.size;
  }

  write(number: number, bytes: Uint8Array): Promise<void> {
    return this.admit(() => this.replace(number, bytes));
  }

  writeFromSlot(number: number, slot: number): Promise<void> {
    const window = this.windowWith(slot);
    return this.admit(() =>
      this.swap.buffers.lend((bytes) => {
        window.read(slot, bytes);
        return this.replace(number, bytes);
      }),
    );
  }

  async read(number: number): Promise<Uint8Array> {
    const bytes = temporaryBuffer(PAGED_UNIT_BYTES);
    await this.readInto(number, (offset, chunk) => bytes.set(chunk, offset));
    return bytes;
  }

  readIntoSlot(number: number, slot: number): Promise<void> {
    const window = this.windowWith(slot);
    return this.readInto(number, (offset, chunk) => window.write(slot, offset, chunk));
  }

  async free(number: number): Promise<void> {
    const page = this.pages.get(number);
    if (!page) return;
    this.pages.delete(number);
    this.pooledBytes -= page.size;
    await this.swap.release(page);
  }

  /** Resolves once all of the process's pages are freed, including those that were still being written. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.window?.close();
    await forEachLimited(this.pages.keys(), PARALLEL_PAGE_FREES, (number) => this.free(number));
    await Promise.allSettled(this.writes);
  }

  private windowWith(slot: number): Window {
    if (!this.window) throw badRequest('This connection has no window. Send the page without "slot".');
    this.window.checkSlot(slot);
    return this.window;
  }

  private async admit(write: () => Promise<void>): Promise<void> {
    if (this.isClosed) throw pagesDiscarded();
    if (this.writes.size >= MAX_PAGE_WRITES)
      throw new MemCloudError('OVERLOADED', `A process may have ${MAX_PAGE_WRITES} pages on their way out.`);
    const written = write();
    this.writes.add(written);
    await written.finally(() => this.writes.delete(written));
  }

  private readInto(number: number, sink: PageSink): Promise<void> {
    if (this.isClosed) throw pagesDiscarded();
    const page = this.pages.get(number);
    if (!page) throw notFound(`There is no page ${number}.`);
    return this.swap.read(page, sink, () => !this.isClosed);
  }

  /** Frees the old page first, so that a full pool can still take the new one. */
  private async replace(number: number, bytes: Uint8Array): Promise<void> {
    await this.free(number);
    const page = await this.swap.write(bytes, this.copies);
    if (this.isClosed || this.pages.has(number)) await this.swap.release(page);
    else this.keep(number, page);
  }

  private keep(number: number, page: Page): void {
    this.pages.set(number, page);
    this.pooledBytes += page.size;
  }
}

/** A live process finds its pager closed only after `discardPages`, so the error names that cause. */
function pagesDiscarded(): MemCloudError {
  return unavailable("This machine's node left the pool with `leave --no-drain`.");
}
