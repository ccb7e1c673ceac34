import { type MemCloudError, tooLarge } from '../base/errors.js';
import { temporaryBuffer } from '../base/temporary-buffers.js';
import { formatSize } from '../base/units.js';

const EMPTY: Buffer = Buffer.alloc(0);
export const LENGTH_BYTES = 4;

/** Cuts a byte stream into messages. A message may share memory with the bytes that were pushed. */
export interface Splitter<Message = Buffer> {
  /** The longest message that `next` accepts. For a longer one it throws TOO_LARGE, and cannot be used again. */
  maxBytes: number;
  /** Bytes pushed and not yet returned. */
  readonly buffered: number;
  push(bytes: Buffer): void;
  next(): Message | undefined;
}

function messageTooLarge(maxBytes: number): MemCloudError {
  return tooLarge(`A message may hold ${formatSize(maxBytes)} at most. Send a larger value as a stream.`);
}

/** The base class of the splitters. It holds the bytes that were pushed and have not been read yet. */
export abstract class ReadBuffer {
  protected bytes = EMPTY;
  protected at = 0;

  constructor(public maxBytes: number) {}

  protected get unread(): number {
    return this.bytes.length - this.at;
  }

  push(bytes: Buffer): void {
    this.bytes = this.unread === 0 ? bytes : Buffer.concat([this.bytes.subarray(this.at), bytes]);
    this.at = 0;
  }

  /** Skips `count` bytes, and returns the offset of the first. */
  protected skip(count: number): number {
    return (this.at += count) - count;
  }

  protected take(count: number): Buffer {
    return this.bytes.subarray(this.at, (this.at += count));
  }
}

/** Splits messages that are prefixed with their length as a big-endian u32. */
export class FrameSplitter extends ReadBuffer implements Splitter {
  /** A frame that spans several pushes is copied into place as it arrives. */
  private partial: Buffer | undefined;
  private filled = 0;

  get buffered(): number {
    return this.unread + this.filled;
  }

  next(): Buffer | undefined {
    if (!this.partial) {
      if (this.unread < LENGTH_BYTES) return this.detach();
      const length = this.bytes.readUInt32BE(this.at);
      if (length > this.maxBytes) throw messageTooLarge(this.maxBytes);
      this.at += LENGTH_BYTES;
      if (length <= this.unread) return this.take(length);
      this.partial = temporaryBuffer(length);
    }
    const frame = this.partial;
    const piece = this.take(Math.min(this.unread, frame.length - this.filled));
    frame.set(piece, this.filled);
    this.filled += piece.length;
    if (this.filled < frame.length) return this.detach();
    this.partial = undefined;
    this.filled = 0;
    return frame;
  }

  /** Copies the unread bytes, so that the caller may reuse the memory it pushed once `next` returns undefined. */
  private detach(): undefined {
    this.bytes = this.unread === 0 ? EMPTY : Buffer.from(this.bytes.subarray(this.at));
    this.at = 0;
    return undefined;
  }
}

/** Splits messages that end with a line feed. */
export class LineSplitter extends ReadBuffer implements Splitter {
  private pieces: Buffer[] = [];
  private filled = 0;

  get buffered(): number {
    return this.unread + this.filled;
  }

  next(): Buffer | undefined {
    const end = this.bytes.indexOf(0x0a, this.at);
    const piece = this.take(end < 0 ? this.unread : end - this.at);
    if (this.filled + piece.length > this.maxBytes) throw messageTooLarge(this.maxBytes);
    if (end < 0) {
      if (piece.length > 0) this.pieces.push(piece);
      this.filled += piece.length;
      return undefined;
    }
    this.at++;
    if (this.filled === 0) return piece;
    const line = Buffer.concat([...this.pieces, piece]);
    this.pieces = [];
    this.filled = 0;
    return line;
  }
}
