import { temporaryBuffer } from '../base/temporary-buffers.js';
import { KiB } from '../base/units.js';
import { LENGTH_BYTES } from './frames.js';
import { CHUNK_BYTES } from './limits.js';

const SMALL_BYTES = 16 * KiB;
const TRICKLE_BYTES = 1 * KiB;
/** Enough for a chunk, its key and its envelope, so that a stream allocates nothing as it goes. */
const LARGE_BYTES = CHUNK_BYTES + 32 * KiB;

/** Sends the bytes, and returns true if it keeps no reference to them. */
export type Sink = (bytes: Buffer) => boolean;

/** Gathers small messages so that they leave in one write. Everything handed in is copied at once. */
export class WriteBuffer {
  /** It may be another after each `reserve`. */
  buffer: Buffer = Buffer.allocUnsafeSlow(SMALL_BYTES);
  private end = 0;

  constructor(private readonly sink: Sink) {}

  get length(): number {
    return this.end;
  }

  write(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.buffer.set(bytes, at);
  }

  /** For a few characters, which this copies faster than Node would. */
  writeAscii(text: string): void {
    const start = this.reserve(text.length);
    for (let at = 0; at < text.length; at++) this.buffer[start + at] = text.charCodeAt(at);
  }

  writeFrame(body: Uint8Array): void {
    const at = this.reserve(LENGTH_BYTES + body.length);
    this.buffer.writeUInt32BE(body.length, at);
    this.buffer.set(body, at + LENGTH_BYTES);
  }

  flush(): void {
    if (this.end === 0) return;
    const bytes = this.buffer.subarray(0, this.end);
    this.end = 0;
    // What the sink keeps is no longer ours, so go on in the rest of the buffer.
    if (!this.sink(bytes)) this.buffer = this.buffer.subarray(bytes.length);
    if (this.buffer.length > LARGE_BYTES) this.buffer = Buffer.allocUnsafeSlow(SMALL_BYTES);
  }

  /** Returns where in `buffer` the caller must now put this many bytes. */
  reserve(count: number): number {
    if (this.end + count > this.buffer.length) {
      // A trickle, such as an idle link's, would take minutes to use a large buffer up.
      const size = this.end + count <= TRICKLE_BYTES ? SMALL_BYTES : Math.max(count, LARGE_BYTES);
      this.flush();
      if (this.buffer.length < size) this.buffer = temporaryBuffer(size);
    }
    return (this.end += count) - count;
  }
}
