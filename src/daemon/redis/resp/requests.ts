/** Reads Redis requests: arrays of bulk strings, or lines as a person types them. */
import { temporaryBuffer } from '../../../base/temporary-buffers.js';
import { formatSize, KiB } from '../../../base/units.js';
import { ReadBuffer, type Splitter } from '../../../protocol/frames.js';
import { splitInline } from './inline.js';
import { RedisError } from './replies.js';

/** The most words in one command, and in one transaction. */
export const MAX_REDIS_ARGUMENTS = 2 ** 20;
const MAX_INLINE_COMMAND_BYTES = 64 * KiB;

const [ARRAY, BULK, CR, LF, MINUS, ZERO] = [0x2a, 0x24, 0x0d, 0x0a, 0x2d, 0x30];
const CRLF_BYTES = 2;
const MAX_LENGTH_DIGITS = 18;

/** A command's name and its arguments. They may share memory with the bytes that were pushed. */
export type Words = readonly Uint8Array[];

const protocolError = (what: string): RedisError => new RedisError(`ERR Protocol error: ${what}`);

/** Checks that CRLF follows the word, because a wrong length would store the wrong bytes. */
function wordAt(bytes: Buffer, memory: ArrayBufferLike, start: number, length: number): Uint8Array {
  if (bytes[start + length] !== CR || bytes[start + length + 1] !== LF)
    throw protocolError('a bulk string is not as long as it said');
  return new Uint8Array(memory, bytes.byteOffset + start, length);
}

export class RequestSplitter extends ReadBuffer implements Splitter<Words> {
  private words: Uint8Array[] = [];
  private wordsDue = 0;
  private wordBytes = 0;
  /** A word that spans several pushes, including its CRLF. It is copied into place as it arrives. */
  private partial: Buffer | undefined;
  private filled = 0;
  /** Caches `bytes.buffer`. That getter calls out of compiled code, which costs as much as reading a word. */
  private memory = this.bytes.buffer;

  override push(bytes: Buffer): void {
    super.push(bytes);
    this.memory = this.bytes.buffer;
  }

  get buffered(): number {
    return this.unread + this.wordBytes + this.filled + Math.sign(this.wordsDue);
  }

  next(): Words | undefined {
    while (this.wordsDue === 0) {
      if (this.unread === 0) return undefined;
      if (this.bytes[this.at] === ARRAY) {
        const count = this.readLength('multibulk', MAX_REDIS_ARGUMENTS);
        if (count === undefined) return undefined;
        this.wordsDue = Math.max(0, count);
      } else {
        const words = this.readInline();
        if (words?.length !== 0) return words;
      }
    }
    for (; this.wordsDue > 0; this.wordsDue--) {
      const word = this.readWord();
      if (!word) return undefined;
      this.words.push(word);
      this.wordBytes += word.length + CRLF_BYTES;
    }
    const { words } = this;
    this.words = [];
    this.wordBytes = 0;
    return words;
  }

  private readWord(): Uint8Array | undefined {
    const { bytes } = this;
    if (!this.partial) {
      if (this.unread === 0) return undefined;
      if (bytes[this.at] !== BULK)
        throw protocolError(`expected '$', got '${bytes.toString('latin1', this.at, this.at + 1)}'`);
      const length = this.readLength('bulk', Infinity);
      if (length === undefined) return undefined;
      if (length < 0) throw protocolError('invalid bulk length');
      if (this.wordBytes + length + CRLF_BYTES > this.maxBytes)
        throw protocolError(`invalid bulk length: a request may hold ${formatSize(this.maxBytes)} here`);
      if (length + CRLF_BYTES <= this.unread)
        return wordAt(bytes, this.memory, this.skip(length + CRLF_BYTES), length);
      this.partial = temporaryBuffer(length + CRLF_BYTES);
    }
    const { partial } = this;
    this.filled += this.take(Math.min(this.unread, partial.length - this.filled)).copy(partial, this.filled);
    if (this.filled < partial.length) return undefined;
    this.partial = undefined;
    this.filled = 0;
    return wordAt(partial, partial.buffer, 0, partial.length - CRLF_BYTES);
  }

  /** Reads a line such as `$12`, if all of it has arrived. */
  private readLength(of: string, most: number): number | undefined {
    const { bytes } = this;
    const isNegative = bytes[this.at + 1] === MINUS;
    const first = this.at + 1 + Number(isNegative);
    let [at, length] = [first, 0];
    for (; at < bytes.length && at - first <= MAX_LENGTH_DIGITS; at++) {
      const digit = (bytes[at] ?? 0) - ZERO;
      if (digit < 0 || digit > 9) break;
      length = 10 * length + digit;
    }
    if (at === bytes.length || (bytes[at] === CR && at + 1 === bytes.length)) return undefined;
    if (at === first || bytes[at] !== CR || bytes[at + 1] !== LF || (!isNegative && length > most))
      throw protocolError(`invalid ${of} length`);
    this.at = at + CRLF_BYTES;
    return isNegative ? -length : length;
  }

  private readInline(): Words | undefined {
    const end = this.bytes.indexOf(LF, this.at);
    if ((end < 0 ? this.unread : end - this.at) > Math.min(this.maxBytes, MAX_INLINE_COMMAND_BYTES))
      throw protocolError('too big inline request');
    if (end < 0) return undefined;
    const words = splitInline(this.take(end + 1 - this.at));
    if (!words) throw protocolError('unbalanced quotes in request');
    return words;
  }
}
