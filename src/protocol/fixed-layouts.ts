/**
 * Fast paths for a plain set, a plain or watched get, and their replies, which are most of the traffic on the socket.
 * Each has one fixed layout, which is valid MessagePack but takes a fraction of a general codec's time. msgpackr
 * handles all the rest.
 */
import { LENGTH_BYTES } from './frames.js';
import type { Reply, Watch } from './replies.js';
import type { WriteBuffer } from './write-buffer.js';

const [MAP, FALSE, TRUE, BIN_32, UINT_32, STR_32] = [0x80, 0xc2, 0xc3, 0xc6, 0xce, 0xdb];
const U32_BYTES = 4;

/** Builds constant bytes: a number is one byte, and a string is a MessagePack fixstr. */
function literal(...parts: (string | number)[]): Uint8Array {
  return Uint8Array.from(
    parts.flatMap((part) => (typeof part === 'number' ? part : [0xa0 | part.length, ...Buffer.from(part)])),
  );
}

// Each of these is followed by a u32: a number, or the length of the bytes that come next.
const GET = literal(MAP | 4, 'cmd', 'Get', 'open_large', TRUE, 'rid', UINT_32);
const WATCHED_GET = literal(MAP | 5, 'cmd', 'Get', 'open_large', TRUE, 'watch', TRUE, 'rid', UINT_32);
const SET = literal(MAP | 4, 'cmd', 'Set', 'rid', UINT_32);
const LOADED = literal(MAP | 3, 'res', 'Loaded', 'rid', UINT_32);
const WATCHED = literal(MAP | 4, 'res', 'Loaded', 'rid', UINT_32);
const STORED = literal(MAP | 5, 'res', 'Stored', 'rid', UINT_32);
const KEY = literal('key', BIN_32);
const DATA = literal('data', BIN_32);
const COPIES = literal('copies', UINT_32);
const SIZE = literal('size', UINT_32);
const ID = literal('id', STR_32);
const PINNED_SLOT = literal('watch', MAP | 4, 'touch', FALSE, 'slot', UINT_32);
const EVICTABLE_SLOT = literal('watch', MAP | 4, 'touch', TRUE, 'slot', UINT_32);
const COUNTER = literal('counter', UINT_32);
const MAX_AGE = literal('max_age_ms', UINT_32);

const bytesOf = (...literals: Uint8Array[]): number =>
  literals.reduce((sum, { length }) => sum + length + U32_BYTES, 0);
const [KEY_BYTES, DATA_BYTES] = [bytesOf(KEY), bytesOf(DATA)];
const WATCHED_BYTES = bytesOf(WATCHED, PINNED_SLOT, COUNTER, MAX_AGE, DATA);
const [LOADED_BYTES, STORED_BYTES] = [bytesOf(LOADED, DATA), bytesOf(STORED, COPIES, SIZE, ID)];

const isU32 = (value: unknown): value is number => typeof value === 'number' && value >>> 0 === value;

class LayoutWriter {
  private readonly bytes: Buffer;
  private at: number;

  constructor(writeBuffer: WriteBuffer, bodyBytes: number) {
    this.at = writeBuffer.reserve(LENGTH_BYTES + bodyBytes);
    this.bytes = writeBuffer.buffer;
    this.u32(bodyBytes);
  }

  number(head: Uint8Array, value: number): this {
    const { bytes, at } = this;
    for (let next = 0; next < head.length; next++) bytes[at + next] = head[next] as number;
    this.at += head.length;
    return this.u32(value);
  }

  binary(head: Uint8Array, value: Uint8Array): this {
    this.number(head, value.length).bytes.set(value, this.at);
    this.at += value.length;
    return this;
  }

  text(head: Uint8Array, value: string, byteLength: number): this {
    const { bytes, at } = this.number(head, byteLength);
    if (byteLength > value.length) bytes.write(value, at);
    else for (let next = 0; next < byteLength; next++) bytes[at + next] = value.charCodeAt(next);
    this.at += byteLength;
    return this;
  }

  private u32(value: number): this {
    this.at = this.bytes.writeUInt32BE(value, this.at);
    return this;
  }
}

class LayoutReader {
  private at = 0;
  private fits = true;

  constructor(private readonly bytes: Buffer) {}

  isAt(head: Uint8Array): boolean {
    const { bytes, at } = this;
    if (at + head.length + U32_BYTES > bytes.length) return false;
    for (let next = 0; next < head.length; next++) if (bytes[at + next] !== head[next]) return false;
    return true;
  }

  /** Reads `head` and the number after it. If other bytes are there, the message does not fit the layout. */
  number(head: Uint8Array): number {
    if (!(this.fits &&= this.isAt(head))) return 0;
    return this.bytes.readUInt32BE((this.at += head.length + U32_BYTES) - U32_BYTES);
  }

  binary(head: Uint8Array): Buffer {
    const length = this.number(head);
    return this.bytes.subarray(this.at, (this.at += length));
  }

  text(head: Uint8Array): string {
    const length = this.number(head);
    return this.bytes.toString('utf8', this.at, (this.at += length));
  }

  /** Returns `message` if every field fitted the layout and no bytes remain. */
  whole<T>(message: T): T | undefined {
    return this.fits && this.at === this.bytes.length ? message : undefined;
  }
}

/** Returns false, and writes nothing, for a request of another kind. */
export function writeFixedRequest(writeBuffer: WriteBuffer, request: Record<string, unknown>): boolean {
  const { cmd, rid, key, data } = request;
  const isSet = cmd === 'Set' && data instanceof Uint8Array;
  if (!isSet && !(cmd === 'Get' && request.open_large === true)) return false;
  const head = isSet ? SET : request.watch === true ? WATCHED_GET : GET;
  const fields = head === WATCHED_GET ? 5 : 4;
  if (typeof key !== 'string' || !isU32(rid) || Object.keys(request).length !== fields) return false;
  const keyBytes = Buffer.byteLength(key);
  const dataBytes = isSet ? DATA_BYTES + data.length : 0;
  const writer = new LayoutWriter(writeBuffer, head.length + U32_BYTES + KEY_BYTES + keyBytes + dataBytes);
  writer.number(head, rid).text(KEY, key, keyBytes);
  if (isSet) writer.binary(DATA, data);
  return true;
}

export function readFixedRequest(bytes: Buffer): object | undefined {
  const from = new LayoutReader(bytes);
  if (from.isAt(WATCHED_GET)) {
    const rid = from.number(WATCHED_GET);
    return from.whole({ cmd: 'Get', open_large: true, watch: true, rid, key: from.binary(KEY) });
  }
  return from.isAt(GET)
    ? from.whole({ cmd: 'Get', open_large: true, rid: from.number(GET), key: from.binary(KEY) })
    : from.whole({ cmd: 'Set', rid: from.number(SET), key: from.binary(KEY), data: from.binary(DATA) });
}

/** Returns false, and writes nothing, for a reply of another kind. */
export function writeFixedReply(writeBuffer: WriteBuffer, reply: Reply): boolean {
  const { rid } = reply;
  if (!isU32(rid)) return false;
  if (reply.res === 'Loaded') {
    if (reply.watch) return writeWatched(writeBuffer, rid, reply.watch, reply.data);
    const writer = new LayoutWriter(writeBuffer, LOADED_BYTES + reply.data.length);
    writer.number(LOADED, rid).binary(DATA, reply.data);
    return true;
  }
  if (reply.res !== 'Stored' || !isU32(reply.size)) return false;
  const { id, copies, size } = reply;
  const writer = new LayoutWriter(writeBuffer, STORED_BYTES + id.length);
  writer.number(STORED, rid).number(COPIES, copies).number(SIZE, size).text(ID, id, id.length);
  return true;
}

function writeWatched(writeBuffer: WriteBuffer, rid: number, watch: Watch, data: Uint8Array): true {
  new LayoutWriter(writeBuffer, WATCHED_BYTES + data.length)
    .number(WATCHED, rid)
    .number(watch.touch ? EVICTABLE_SLOT : PINNED_SLOT, watch.slot)
    .number(COUNTER, watch.counter)
    .number(MAX_AGE, watch.max_age_ms)
    .binary(DATA, data);
  return true;
}

function readWatched(from: LayoutReader): Reply | undefined {
  const rid = from.number(WATCHED);
  const touch = from.isAt(EVICTABLE_SLOT);
  const slot = from.number(touch ? EVICTABLE_SLOT : PINNED_SLOT);
  const watch = { touch, slot, counter: from.number(COUNTER), max_age_ms: from.number(MAX_AGE) };
  return from.whole({ res: 'Loaded', rid, watch, data: from.binary(DATA) });
}

export function readFixedReply(bytes: Buffer): Reply | undefined {
  const from = new LayoutReader(bytes);
  if (from.isAt(LOADED))
    return from.whole({ res: 'Loaded', rid: from.number(LOADED), data: from.binary(DATA) });
  if (from.isAt(WATCHED)) return readWatched(from);
  const [rid, copies, size] = [from.number(STORED), from.number(COPIES), from.number(SIZE)];
  return from.whole({ res: 'Stored', rid, copies, size, id: from.text(ID) });
}
