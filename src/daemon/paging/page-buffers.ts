import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';

const MAX_SPARE_BUFFERS = 16;

/**
 * Reusable buffers for pages on their way into the pool. A page is in flight for long enough to reach V8's old
 * generation, so with a new buffer for each, the node would spend most of its time on full collections.
 */
export class PageBuffers {
  private spares: Buffer[] = [];

  /** Lends a buffer with arbitrary contents. After a failure it is not reused, because a link may still hold it. */
  async lend(use: (page: Buffer) => Promise<void>): Promise<void> {
    const page = this.spares.pop() ?? Buffer.allocUnsafeSlow(PAGED_UNIT_BYTES);
    await use(page);
    if (this.spares.length < MAX_SPARE_BUFFERS) this.spares.push(page);
  }

  clear(): void {
    this.spares = [];
  }
}
