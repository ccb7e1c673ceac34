/** The types of Redis replies, and their encoding in RESP2 and RESP3. */
import type { Eventually } from '../../../base/async.js';
import type { MemCloudError } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import type { LargeValue } from '../../../pool/large/large-value.js';
import type { WriteBuffer } from '../../../protocol/write-buffer.js';

export type Protocol = 2 | 3;

export class SimpleString {
  constructor(readonly text: string) {}
}

export const OK = new SimpleString('OK');

/** An error reply. Its message begins with a Redis error prefix such as ERR or OOM, which clients act on. */
export class RedisError extends Error {
  static from({ code, message }: MemCloudError): RedisError {
    const isFull = code === 'OUT_OF_MEMORY' || code === 'QUOTA_EXCEEDED';
    return new RedisError(`${isFull ? 'OOM' : 'ERR'} ${message}`);
  }
}

/** A list of strings that is encoded as it is gathered, so that a long one is not millions of objects. */
export class Listing {
  count = 0;
  bytes = 0;
  private readonly pages: Buffer[] = [];

  add(items: readonly Uint8Array[]): void {
    const size = items.reduce((sum, { length }) => sum + length + `$${length}\r\n\r\n`.length, 0);
    const page = Buffer.allocUnsafe(size);
    let at = 0;
    for (const item of items) {
      at += page.write(`$${item.length}\r\n`, at, 'latin1');
      page.set(item, at);
      at = page.writeUInt16BE(0x0d0a, at + item.length);
    }
    this.pages.push(page);
    this.count += items.length;
    this.bytes += page.length;
  }

  pieces(): Buffer[] {
    return [Buffer.from(`*${this.count}\r\n`), ...this.pages];
  }
}

/** Bytes and text are bulk strings, and null is a miss. */
export type RedisReply =
  | Uint8Array
  | string
  | null
  | number
  | bigint
  | SimpleString
  | RedisError
  | Listing
  | readonly RedisReply[]
  | ReadonlyMap<string, RedisReply>;

export function writeReply(writeBuffer: WriteBuffer, reply: RedisReply, protocol: Protocol): void {
  if (reply instanceof Uint8Array) {
    writeBuffer.writeAscii(`$${reply.length}\r\n`);
    writeBuffer.write(reply);
    writeBuffer.writeAscii('\r\n');
  } else if (reply === OK) writeBuffer.writeAscii('+OK\r\n');
  else if (reply === null) writeBuffer.writeAscii(protocol === 3 ? '_\r\n' : '$-1\r\n');
  else if (typeof reply === 'number' || typeof reply === 'bigint') writeBuffer.writeAscii(`:${reply}\r\n`);
  else if (typeof reply === 'string') writeReply(writeBuffer, Buffer.from(reply), protocol);
  else if (reply instanceof SimpleString) writeBuffer.writeAscii(`+${reply.text}\r\n`);
  else if (reply instanceof RedisError)
    writeBuffer.write(Buffer.from(`-${printable(reply.message.replace(/[\r\n]/g, ' '))}\r\n`));
  else if (reply instanceof Listing) for (const piece of reply.pieces()) writeBuffer.write(piece);
  else if ('length' in reply) {
    writeBuffer.writeAscii(`*${reply.length}\r\n`);
    for (const item of reply) writeReply(writeBuffer, item, protocol);
  } else {
    writeBuffer.writeAscii(protocol === 3 ? `%${reply.size}\r\n` : `*${2 * reply.size}\r\n`);
    for (const pair of reply) for (const item of pair) writeReply(writeBuffer, item, protocol);
  }
}

export async function* piecesOf(value: LargeValue): AsyncGenerator<Uint8Array> {
  yield Buffer.from(`$${value.size}\r\n`);
  yield* value.chunks();
  yield Buffer.from('\r\n');
}

/** What a command returns. Bytes returned synchronously may be borrowed from the store, except inside a list. */
export type RedisResult = Eventually<RedisReply | LargeValue>;
