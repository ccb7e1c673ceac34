import { randomInt } from 'node:crypto';
import { MemCloudError, notFound } from '../../base/errors.js';
import type { LargeValue } from '../../pool/large/large-value.js';
import type { Upload } from '../../pool/large/upload.js';
import type { Mode } from '../../protocol/fields.js';
import type { Ref } from '../../protocol/ref.js';

const MAX_STREAMS_PER_CLIENT = 1024;
const MAX_READS_PER_CLIENT = 16_384;

export interface OpenStream {
  readonly upload: Upload;
  readonly key: Ref | undefined;
  /** The expected sequence number. It is undefined until the first chunk, which may be number 0 or 1. */
  nextChunk: number | undefined;
}

/** The resources that a connection has open, by numeric ID. They are disposed of when the connection closes. */
class Handles<T> {
  private readonly open = new Map<number, T>();
  /** IDs start at a random number, so that an ID from a broken connection is not valid on the next one. */
  private next = randomInt(1, 2 ** 30);
  private closed = false;

  constructor(
    private readonly noun: string,
    private readonly max: number,
    private readonly dispose: (item: T) => Promise<void>,
  ) {}

  add(item: T): number {
    if (this.closed || this.open.size >= this.max) {
      void this.dispose(item);
      throw new MemCloudError(
        'OVERLOADED',
        `A connection may have ${this.max} ${this.noun}s open. Finish some first.`,
      );
    }
    this.open.set(this.next, item);
    return this.next++;
  }

  find(id: number): T | undefined {
    return this.open.get(id);
  }

  get(id: number): T {
    const item = this.open.get(id);
    if (item) return item;
    throw notFound(`There is no ${this.noun} ${id}. A ${this.noun} ends with its connection.`);
  }

  take(id: number): T {
    const item = this.get(id);
    this.open.delete(id);
    return item;
  }

  async close(id: number): Promise<void> {
    if (this.open.has(id)) await this.dispose(this.take(id));
  }

  closeAll(): void {
    this.closed = true;
    for (const id of this.open.keys()) void this.close(id);
  }
}

/** What the handlers keep for one client, in any dialect: its authorization, and its open streams and reads. */
export class ClientState {
  readonly streams = new Handles<OpenStream>('stream', MAX_STREAMS_PER_CLIENT, (open) => open.upload.abort());
  readonly reads = new Handles<LargeValue>('read', MAX_READS_PER_CLIENT, (value) => value.close());

  isClosed = false;
  /** Called when the client closes, possibly more than once. */
  onClose: (() => void) | undefined;

  /** @param mode The mode of writes that specify none. It overrides the node's default. */
  constructor(
    public isAuthorized: boolean,
    public mode?: Mode,
  ) {}

  close(): void {
    this.isClosed = true;
    this.streams.closeAll();
    this.reads.closeAll();
    this.onClose?.();
  }
}
