/** The two encodings of the command table on a socket: length-prefixed MessagePack, and JSON lines. */
import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { badRequest, codeOf, messageOf } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import type { LargeValue } from '../../pool/large/large-value.js';
import { readFixedRequest, writeFixedReply } from '../../protocol/fixed-layouts.js';
import { FrameSplitter, LENGTH_BYTES, LineSplitter, type Splitter } from '../../protocol/frames.js';
import { toJsonText, unwrapBase64 } from '../../protocol/json.js';
import { checkPlain, decode, encode, withWholeIntegers } from '../../protocol/msgpack.js';
import type { Reply } from '../../protocol/replies.js';
import type { WriteBuffer } from '../../protocol/write-buffer.js';

const MAX_VALUES_PER_REQUEST = 1024;

export interface Encoding {
  splitter(maxBytes: number): Splitter;
  /** Appended when the input ends, to complete a last message that the client left unterminated. */
  readonly terminator?: Buffer;
  /** Returns undefined for a message that holds no request, such as a blank line. */
  decode(message: Buffer): unknown;
  /** Converts fields that are specific to the encoding, such as `data_base64`, to those of the command table. */
  unwrap?(message: Record<string, unknown>): Record<string, unknown>;
  write(writeBuffer: WriteBuffer, reply: Reply): void;
  /** Encodes a `Loaded` reply piece by piece, so that the value is never in the daemon's memory twice. */
  streamValue(value: LargeValue, rid: Reply['rid']): AsyncIterable<Uint8Array>;
  /** Encodes a `List` reply piece by piece, and lets other requests run between the pieces. */
  streamList(items: readonly string[], rid: Reply['rid']): AsyncIterable<Uint8Array>;
}

/** The most items of a list that are encoded in one step. More would take over a millisecond. */
export const ITEMS_PER_PIECE = 4096;

async function* piecesOf(items: readonly string[]): AsyncGenerator<string[]> {
  for (let at = 0; at < items.length; at += ITEMS_PER_PIECE) {
    yield items.slice(at, at + ITEMS_PER_PIECE);
    await nextTurn();
  }
}

const [BIN_32, ARRAY_32] = [0xc6, 0xdd];

/**
 * Encodes the start of a frame, up to the header of its last field. The caller sends that field's contents.
 * @param reply Its last field must be null, which encodes as the one byte that the header replaces.
 */
function headOf(reply: object, type: number, count: number, bytesToFollow: number): Buffer {
  const fields = encode(withWholeIntegers(reply)).subarray(0, -1);
  const head = Buffer.concat([Buffer.alloc(LENGTH_BYTES), fields, Buffer.of(type, 0, 0, 0, 0)]);
  head.writeUInt32BE(head.length - LENGTH_BYTES + bytesToFollow);
  head.writeUInt32BE(count, head.length - 4);
  return head;
}

const messagePack: Encoding = {
  splitter: (maxBytes) => new FrameSplitter(maxBytes),

  decode(message) {
    const fixed = readFixedRequest(message);
    if (fixed) return fixed;
    checkPlain(message, MAX_VALUES_PER_REQUEST);
    return decode(message) ?? null;
  },

  write(writeBuffer, reply) {
    if (writeFixedReply(writeBuffer, reply)) return;
    const { rid = 0 } = reply;
    const hasNoLargeNumber = (reply.res === 'Loaded' || reply.res === 'Invoked') && rid >= 0 && rid < 2 ** 32;
    writeBuffer.writeFrame(encode(hasNoLargeNumber ? reply : withWholeIntegers(reply)));
  },

  async *streamValue(value, rid) {
    const reply = { res: 'Loaded', ...(rid !== undefined && { rid }), data: null };
    yield headOf(reply, BIN_32, value.size, value.size);
    yield* value.chunks();
  },

  async *streamList(items, rid) {
    const encoded: Buffer[] = [];
    // An array's own header is one byte for up to 15 items, and then three.
    for await (const piece of piecesOf(items))
      encoded.push(Buffer.from(encode(piece).subarray(piece.length < 16 ? 1 : 3)));
    const bytes = encoded.reduce((sum, { length }) => sum + length, 0);
    const reply = { res: 'List', ...(rid !== undefined && { rid }), items: null };
    yield headOf(reply, ARRAY_32, items.length, bytes);
    yield* encoded;
  },
};

export const jsonLines: Encoding = {
  splitter: (maxBytes) => new LineSplitter(maxBytes),
  terminator: Buffer.from('\n'),

  decode(line) {
    if (!isUtf8(line)) throw badRequest('The line is not UTF-8. Send other bytes as "data_base64".');
    return parseJson(line, 'line');
  },

  unwrap: unwrapBase64,
  write: (writeBuffer, reply) => writeBuffer.write(Buffer.from(`${toJsonText(reply)}\n`)),

  async *streamValue(value, rid) {
    const isText = await isUtf8Throughout(value);
    const empty = JSON.stringify({ res: 'Loaded', rid, [isText ? 'data' : 'data_base64']: '' });
    yield Buffer.from(empty.slice(0, -2));
    // The decoder carries over a UTF-8 character or a base64 group that is split between two chunks.
    const decoder = new StringDecoder(isText ? 'utf8' : 'base64');
    for await (const chunk of value.chunks())
      yield Buffer.from(JSON.stringify(decoder.write(asBuffer(chunk))).slice(1, -1));
    yield Buffer.from(`${decoder.end()}"}\n`);
  },

  async *streamList(items, rid) {
    let before = JSON.stringify({ res: 'List', rid, items: [] }).slice(0, -2);
    for await (const piece of piecesOf(items)) {
      yield Buffer.from(before + JSON.stringify(piece).slice(1, -1));
      before = ',';
    }
    yield Buffer.from(']}\n');
  },
};

/** Picks the encoding from a connection's first byte. Undefined means that the client speaks the Redis protocol. */
export function encodingFor(firstByte: number): Encoding | undefined {
  if (firstByte === 0x7b) return jsonLines;
  return firstByte <= 0x10 ? messagePack : undefined;
}

/** Returns undefined for blank text. */
export function parseJson(utf8: Buffer, what: 'line' | 'body'): unknown {
  checkValueCount(utf8);
  const text = utf8.toString().trim();
  if (text === '') return undefined;
  try {
    return JSON.parse(text) as unknown;
  } catch (error) {
    throw badRequest(`The ${what} is not valid JSON: ${messageOf(error).slice(0, 120)}`);
  }
}

async function isUtf8Throughout(value: LargeValue): Promise<boolean> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  try {
    for await (const chunk of value.chunks()) decoder.decode(chunk, { stream: true });
    decoder.decode();
    return true;
  } catch (error) {
    if (codeOf(error) === 'ERR_ENCODING_INVALID_ENCODED_DATA') return false;
    throw error;
  }
}

const [QUOTE, BACKSLASH, COMMA, OPEN_ARRAY, OPEN_OBJECT] = Buffer.from('"\\,[{');

/** Counts values before parsing, because a line of a hundred million empty arrays would fill the heap. */
function checkValueCount(line: Buffer): void {
  let values = 0;
  let inString = false;
  for (let at = 0; at < line.length; at++) {
    const byte = line[at];
    if (byte === QUOTE) inString = !inString;
    else if (inString) at += Number(byte === BACKSLASH);
    else if (
      (byte === COMMA || byte === OPEN_ARRAY || byte === OPEN_OBJECT) &&
      ++values > MAX_VALUES_PER_REQUEST
    ) {
      throw badRequest(`A request may hold ${MAX_VALUES_PER_REQUEST} values at most.`);
    }
  }
}
