/** What a Redis command answers, and how RESP2 and RESP3 write it. */
import type { MemCloudError } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import type { LargeValue } from '../../../pool/large/large-value.js';
import type { Outbox } from '../../../protocol/write-buffer.js';

export type Protocol = 2 | 3;

export class Status {
  constructor(readonly text: string) {}
}

export const OK = new Status('OK');

/** Its message begins with Redis's word for the kind of error, which clients act on. */
export class RedisError extends Error {
  static from({ code, message }: MemCloudError): RedisError {
    return new RedisError(
      `${code === 'OUT_OF_MEMORY' || code === 'QUOTA_EXCEEDED' ? 'OOM' : 'ERR'} ${message}`,
    );
  }
}

/** A list of strings that is encoded as it is gathered, so that a long one is not millions of objects. */
export class Listing {
  count = 0;
  bytes = 0;
  private readonly pages: Buffer[] = [];

  add(items: readonly Uint8Array[]): void {
    const page = Buffer.allocUnsafe(
      items.reduce((sum, { length }) => sum + length + `$${length}\r\n\r\n`.length, 0),
    );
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
export type Reply =
  | Uint8Array
  | string
  | null
  | number
  | bigint
  | Status
  | RedisError
  | Listing
  | readonly Reply[]
  | ReadonlyMap<string, Reply>;

export function writeReply(outbox: Outbox, reply: Reply, protocol: Protocol): void {
  if (reply instanceof Uint8Array) {
    outbox.writeAscii(`$${reply.length}\r\n`);
    outbox.write(reply);
    outbox.writeAscii('\r\n');
  } else if (reply === OK) outbox.writeAscii('+OK\r\n');
  else if (reply === null) outbox.writeAscii(protocol === 3 ? '_\r\n' : '$-1\r\n');
  else if (typeof reply === 'number' || typeof reply === 'bigint') outbox.writeAscii(`:${reply}\r\n`);
  else if (typeof reply === 'string') writeReply(outbox, Buffer.from(reply), protocol);
  else if (reply instanceof Status) outbox.writeAscii(`+${reply.text}\r\n`);
  else if (reply instanceof RedisError)
    outbox.write(Buffer.from(`-${printable(reply.message.replace(/[\r\n]/g, ' '))}\r\n`));
  else if (reply instanceof Listing) for (const piece of reply.pieces()) outbox.write(piece);
  else if ('length' in reply) {
    outbox.writeAscii(`*${reply.length}\r\n`);
    for (const item of reply) writeReply(outbox, item, protocol);
  } else {
    outbox.writeAscii(protocol === 3 ? `%${reply.size}\r\n` : `*${2 * reply.size}\r\n`);
    for (const pair of reply) for (const item of pair) writeReply(outbox, item, protocol);
  }
}

export async function* piecesOf(value: LargeValue): AsyncGenerator<Uint8Array> {
  yield Buffer.from(`$${value.size}\r\n`);
  yield* value.chunks();
  yield Buffer.from('\r\n');
}
