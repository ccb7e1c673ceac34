import { readAhead } from '../../../base/async.js';
import { MemCloudError, tooLarge, unavailable } from '../../../base/errors.js';
import { MiB, MINUTE } from '../../../base/units.js';
import { CHUNK_BYTES, STREAM_WINDOW_CHUNKS } from '../../../protocol/limits.js';
import { MAX_INLINE_BYTES, type RunHandlers, type WirePayload } from './calls.js';
import type { Peers } from './peers.js';

/** How many bytes may wait on this node for other members to read them, and how long unread bytes are kept. */
const MAX_PENDING_BYTES = 512 * MiB;
const PENDING_TTL_MS = 1 * MINUTE;

interface PendingPayload {
  readonly bytes: Uint8Array;
  readonly to: string;
  touchedAt: number;
}

/** Transfers large payloads, results and bundles in chunks on the bulk channel, so that they delay no small call. */
export class Payloads {
  private readonly waiting = new Map<number, PendingPayload>();
  private waitingBytes = 0;
  private count = 0;

  constructor(private readonly peers: Peers) {}

  wrap(bytes: Uint8Array, to: string): WirePayload {
    if (bytes.length <= MAX_INLINE_BYTES) return bytes;
    if (this.waitingBytes + bytes.length > MAX_PENDING_BYTES)
      throw new MemCloudError(
        'OVERLOADED',
        'Too many large payloads and results are on their way between members.',
      );
    this.waitingBytes += bytes.length;
    this.waiting.set(++this.count, { bytes, to, touchedAt: performance.now() });
    return { parcel: this.count, size: bytes.length };
  }

  async unwrap(wrapped: WirePayload, from: string): Promise<Uint8Array> {
    if (wrapped instanceof Uint8Array) return wrapped;
    const { parcel, size } = wrapped;
    if (!(size <= MAX_PENDING_BYTES)) throw tooLarge('A member sent more than it may.');
    const reads = Array.from(
      { length: Math.ceil(size / CHUNK_BYTES) },
      (_, chunk) => () => this.peers.call(from, 'readParcel', { parcel, offset: chunk * CHUNK_BYTES }),
    );
    const chunks: Uint8Array[] = [];
    for await (const chunk of readAhead(reads, STREAM_WINDOW_CHUNKS)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** Frees a payload that its receiver will no longer read. */
  withdraw(wrapped: WirePayload): void {
    if (!(wrapped instanceof Uint8Array)) this.forget(wrapped.parcel);
  }

  expire(): void {
    for (const [id, { touchedAt }] of this.waiting)
      if (performance.now() - touchedAt > PENDING_TTL_MS) this.forget(id);
  }

  handlers(): RunHandlers<'readParcel'> {
    return {
      readParcel: ({ parcel, offset }, from) => {
        const waiting = this.waiting.get(parcel);
        if (waiting?.to !== from) throw unavailable('A transfer between members was cut off.');
        waiting.touchedAt = performance.now();
        if (offset + CHUNK_BYTES >= waiting.bytes.length) this.forget(parcel);
        return waiting.bytes.subarray(offset, offset + CHUNK_BYTES);
      },
    };
  }

  private forget(id: number): void {
    this.waitingBytes -= this.waiting.get(id)?.bytes.length ?? 0;
    this.waiting.delete(id);
  }
}
