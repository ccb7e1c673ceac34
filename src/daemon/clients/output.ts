import type { Socket } from 'node:net';
import { deferred, type Eventually, ignore } from '../../base/async.js';
import { WriteBuffer } from '../../protocol/write-buffer.js';
import { MAX_UNSENT_REPLY_BYTES } from './limits.js';

/** The sending half of a connection. While a large reply is being streamed, other replies queue behind it. */
export class Output {
  readonly writeBuffer: WriteBuffer;
  private tail: Promise<void> | undefined;
  private drained = deferred();

  constructor(private readonly socket: Socket) {
    this.writeBuffer = new WriteBuffer((bytes) => {
      if (socket.writable) socket.write(bytes);
      return socket.writableLength === 0;
    });
    const wake = (): void => {
      this.drained.resolve();
      this.drained = deferred();
    };
    socket.on('drain', wake).on('close', wake);
  }

  /** While this is true, `writeBuffer` may be written only from within `enqueue`. */
  get isStreaming(): boolean {
    return this.tail !== undefined;
  }

  /** Whether the connection should start no more requests for now. */
  get isBusy(): boolean {
    return this.isStreaming || this.isBackedUp;
  }

  flush(): void {
    this.writeBuffer.flush();
  }

  enqueue(write: () => Eventually<void>): Promise<void> {
    const written = (this.tail ?? Promise.resolve()).then(write);
    const tail = (this.tail = written.catch(ignore).then(() => {
      if (this.tail === tail) this.tail = undefined;
    }));
    return tail.then(() => written);
  }

  /** Sends one reply's pieces, as fast as the client takes them. */
  stream(pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    return this.enqueue(async () => {
      let hasBegun = false;
      try {
        for await (const piece of pieces) {
          hasBegun = true;
          this.writeBuffer.write(piece);
          this.writeBuffer.flush();
          while (this.isBackedUp) await this.drained.promise;
          if (!this.socket.writable) return;
        }
      } catch (error) {
        // A partly sent reply cannot be retracted, so close the socket rather than let it look complete.
        if (hasBegun) this.socket.destroy();
        throw error;
      }
    });
  }

  private get isBackedUp(): boolean {
    return this.socket.writable && this.socket.writableLength > MAX_UNSENT_REPLY_BYTES;
  }
}
