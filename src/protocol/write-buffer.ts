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

/** Coalesces small messages into one write. It copies its input immediately, so callers may reuse their bytes. */
export class WriteBuffer {
  /** `reserve` may replace this buffer. */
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

  /** Writes a short ASCII string. For a few characters, this loop is faster than `Buffer.write`. */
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
    // If the sink keeps a reference to the bytes, they must not be overwritten, so continue after them.
    if (!this.sink(bytes)) this.buffer = this.buffer.subarray(bytes.length);
    if (this.buffer.length > LARGE_BYTES) this.buffer = Buffer.allocUnsafeSlow(SMALL_BYTES);
  }

  /** Reserves `count` bytes and returns their offset in `buffer`. The caller must fill them immediately. */
  reserve(count: number): number {
    if (this.end + count > this.buffer.length) {
      // Light traffic, such as an idle link's, gets a small buffer, because it would hold a large one for minutes.
      const size = this.end + count <= TRICKLE_BYTES ? SMALL_BYTES : Math.max(count, LARGE_BYTES);
      this.flush();
      if (this.buffer.length < size) this.buffer = temporaryBuffer(size);
    }
    return (this.end += count) - count;
  }
}

/** Returns a function that schedules `task` for the next tick. Calls made before it runs share that run. */
export function oncePerTick(task: () => void): () => void {
  return coalesced(task, (run) => process.nextTick(run));
}

/** Like `oncePerTick`, but the task runs after all the input that is ready in this turn of the event loop. */
export function oncePerTurn(task: () => void): () => void {
  return coalesced(task, setImmediate);
}

function coalesced(task: () => void, schedule: (run: () => void) => unknown): () => void {
  let isDue = false;
  const run = (): void => {
    isDue = false;
    task();
  };
  return () => {
    if (!isDue) schedule(run);
    isDue = true;
  };
}
