import type { Socket } from 'node:net';
import { deferred, type Eventually, ignore } from '../../base/async.js';
import { Outbox } from '../../protocol/write-buffer.js';
import { MAX_UNSENT_REPLY_BYTES } from './limits.js';

/** The sending half of a connection. While a large reply pours out, the others wait their turn. */
export class Output {
  readonly outbox: Outbox;
  private turn: Promise<void> | undefined;
  private drained = deferred();

  constructor(private readonly socket: Socket) {
    this.outbox = new Outbox((bytes) => {
      if (socket.writable) socket.write(bytes);
      return socket.writableLength === 0;
    });
    const wake = (): void => {
      this.drained.resolve();
      this.drained = deferred();
    };
    socket.on('drain', wake).on('close', wake);
  }

  /** While it is, `outbox` may be written only through `inTurn`. */
  get isPouring(): boolean {
    return this.turn !== undefined;
  }

  /** Whether no more replies should be made for now. */
  get isBusy(): boolean {
    return this.isPouring || this.isBackedUp;
  }

  flush(): void {
    this.outbox.flush();
  }

  inTurn(write: () => Eventually<void>): Promise<void> {
    const written = (this.turn ?? Promise.resolve()).then(write);
    const turn = (this.turn = written.catch(ignore).then(() => {
      if (this.turn === turn) this.turn = undefined;
    }));
    return turn.then(() => written);
  }

  /** Sends one reply's pieces, as fast as the client takes them. */
  pour(pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    return this.inTurn(async () => {
      let hasBegun = false;
      try {
        for await (const piece of pieces) {
          hasBegun = true;
          this.outbox.write(piece);
          this.outbox.flush();
          while (this.isBackedUp) await this.drained.promise;
          if (!this.socket.writable) return;
        }
      } catch (error) {
        // Half a reply cannot be taken back, and must not pass for a whole one.
        if (hasBegun) this.socket.destroy();
        throw error;
      }
    });
  }

  private get isBackedUp(): boolean {
    return this.socket.writable && this.socket.writableLength > MAX_UNSENT_REPLY_BYTES;
  }
}
