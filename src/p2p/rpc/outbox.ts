import { oncePerTurn, WriteBuffer } from '../../protocol/write-buffer.js';
import type { Pipe } from '../transport/pipe.js';
import { Fifo } from './fifo.js';
import { type Frame, FrameEncoder, LARGE_FRAME_BYTES, MOVED, OwnedFrame } from './frame-encoder.js';

interface Write {
  readonly pipe: Pipe;
  readonly bytes: Buffer;
  /** The buffer to recycle afterwards. */
  readonly storage: Buffer | undefined;
}

/**
 * A channel's unsent frames. It has one write in progress at a time. The small frames of one turn of the event
 * loop share a write, and so do those that are sent during a write.
 */
export class Outbox {
  /** Set by each send. The link clears it, and sends a keep-alive if it stays clear. */
  hasSent = false;
  readonly encoder = new FrameEncoder();
  private readonly writes = new Fifo<Write>();
  private readonly smallFrames = new WriteBuffer((bytes) => {
    this.enqueue(bytes, undefined);
    return false;
  });
  private queuedBytes = 0;
  private isWriting = false;
  private isClosed = false;
  private readonly writeSoon = oncePerTurn(() => this.writeNext());

  /** @param onProgress Called after each write that the pipe has accepted. */
  constructor(
    private pipe: Pipe,
    private readonly onProgress: () => void,
  ) {}

  get unsentBytes(): number {
    return this.queuedBytes + this.smallFrames.length;
  }

  /** Whether frames are being written to a pipe, or new ones would be. */
  uses(pipe: Pipe): boolean {
    return pipe === this.pipe || pipe === this.writes.first?.pipe;
  }

  send(message: unknown[]): void {
    this.sendFrame(this.encoder.encode(message));
  }

  sendFrame(frame: Frame): void {
    if (this.isClosed) return;
    if (frame instanceof OwnedFrame) this.addOwned(frame);
    else this.smallFrames.writeFrame(frame);
    this.hasSent = true;
    if (!this.isWriting) this.writeSoon();
  }

  /** Ends the current pipe with a MOVED frame, and sends later frames on another. */
  moveTo(pipe: Pipe): void {
    this.send([MOVED]);
    this.smallFrames.flush();
    this.pipe = pipe;
  }

  /** Drops the unsent frames, and all later ones. */
  close(): void {
    this.isClosed = true;
    this.writes.clear();
  }

  private addOwned({ storage, length }: OwnedFrame): void {
    const bytes = storage.subarray(0, length);
    if (length < LARGE_FRAME_BYTES) {
      this.smallFrames.write(bytes);
      return;
    }
    this.smallFrames.flush();
    this.enqueue(bytes, this.pipe.releasesBytes ? storage : undefined);
  }

  private enqueue(bytes: Buffer, storage: Buffer | undefined): void {
    this.writes.push({ pipe: this.pipe, bytes, storage });
    this.queuedBytes += bytes.length;
  }

  private writeNext(): void {
    if (this.isWriting || this.isClosed) return;
    if (!this.writes.first) this.smallFrames.flush();
    const next = this.writes.first;
    if (!next) return;
    this.isWriting = true;
    next.pipe.write(next.bytes, this.onWritten);
  }

  private readonly onWritten = (): void => {
    const written = this.writes.shift();
    if (!written) return;
    this.isWriting = false;
    this.queuedBytes -= written.bytes.length;
    if (written.storage) this.encoder.recycle(written.storage);
    this.onProgress();
    this.writeNext();
  };
}
