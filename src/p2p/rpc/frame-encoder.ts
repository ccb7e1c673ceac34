import { tooLarge } from '../../base/errors.js';
import { temporaryBuffer } from '../../base/temporary-buffers.js';
import { formatSize, KiB, MiB } from '../../base/units.js';
import { LENGTH_BYTES } from '../../protocol/frames.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { encode } from '../../protocol/msgpack.js';

export const MAX_PEER_FRAME_BYTES = 4 * MiB;
/** From this size on, a frame is worth a buffer and a write of its own. */
export const LARGE_FRAME_BYTES = 64 * KiB;
const CHUNK_BUFFER_BYTES = CHUNK_BYTES + 4 * KiB;
const MAX_SPARE_BUFFERS = 16;

/** A frame is a MessagePack array that starts with one of these kinds. */
export const [CALL, RESULT, FAILURE, MOVED, KEEP_ALIVE] = [0, 1, 2, 3, 4];

const NO_BYTES = Buffer.alloc(0);
/** MessagePack's type byte for bytes with a 32-bit length, the size of that header, and the size of NO_BYTES. */
const [BIN_32, BIN_32_HEADER_BYTES, EMPTY_BIN_BYTES] = [0xc6, 5, 2];

/** A frame and its length prefix, at the start of a buffer that nothing else uses. */
export class OwnedFrame {
  constructor(
    readonly storage: Buffer,
    readonly length: number,
  ) {}
}

/** A plain array is a frame without its length prefix, and is overwritten by the next message that is encoded. */
export type Frame = Uint8Array | OwnedFrame;

/** Encodes one channel's frames. A chunk is copied once, into a buffer that an earlier chunk has usually used. */
export class FrameEncoder {
  private spareBuffers: Buffer[] = [];

  /** It may modify `message`, but not the values in it. */
  encode(message: unknown[]): Frame {
    const payload = takePayload(message);
    const body = encode(message);
    if (!payload) return body.length < LARGE_FRAME_BYTES ? body : this.keep(body);

    const head = body.subarray(0, -EMPTY_BIN_BYTES);
    const frame = this.allocate(head.length + BIN_32_HEADER_BYTES + payload.length);
    const { storage } = frame;
    storage.set(head, LENGTH_BYTES);
    const lengthAt = storage.writeUInt8(BIN_32, LENGTH_BYTES + head.length);
    storage.set(payload, storage.writeUInt32BE(payload.length, lengthAt));
    return frame;
  }

  /** Returns the frame in a form that stays valid. */
  keep(frame: Frame): OwnedFrame {
    if (frame instanceof OwnedFrame) return frame;
    const owned = this.allocate(frame.length);
    owned.storage.set(frame, LENGTH_BYTES);
    return owned;
  }

  /** Takes back the storage of a frame that has been written. */
  recycle(storage: Buffer): void {
    if (storage.length === CHUNK_BUFFER_BYTES && this.spareBuffers.length < MAX_SPARE_BUFFERS)
      this.spareBuffers.push(storage);
  }

  dropSpareBuffers(): void {
    this.spareBuffers = [];
  }

  private allocate(bodyBytes: number): OwnedFrame {
    // The other side would close the link.
    if (bodyBytes > MAX_PEER_FRAME_BYTES)
      throw tooLarge(`A message between members may hold ${formatSize(MAX_PEER_FRAME_BYTES)} at most.`);
    const length = LENGTH_BYTES + bodyBytes;
    const isChunkSized = length > CHUNK_BUFFER_BYTES / 2 && length <= CHUNK_BUFFER_BYTES;
    const storage = isChunkSized
      ? (this.spareBuffers.pop() ?? temporaryBuffer(CHUNK_BUFFER_BYTES))
      : temporaryBuffer(length);
    storage.writeUInt32BE(bodyBytes);
    return new OwnedFrame(storage, length);
  }
}

/**
 * Removes the large byte array that is a message's result, or the `data` field of its arguments or result. It leaves
 * an empty array in its place, which is the last thing in the encoded message.
 */
function takePayload(message: unknown[]): Uint8Array | undefined {
  const at = message.length - 1;
  const last = message[at];
  if (typeof last !== 'object' || last === null) return undefined;
  if (isLarge(last)) {
    message[at] = NO_BYTES;
    return last;
  }
  if (!('data' in last && isLarge(last.data))) return undefined;
  const { data, ...fields } = last;
  message[at] = { ...fields, data: NO_BYTES };
  return data;
}

function isLarge(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array && value.length >= LARGE_FRAME_BYTES;
}
