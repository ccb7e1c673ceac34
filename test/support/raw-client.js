// A client of the local socket that shares no code with the daemon.
import { once } from 'node:events';
import { connect } from 'node:net';
import { decode, encode } from '@msgpack/msgpack';
import { until } from './nodes.js';

export function framed(body) {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(body.length);
  return Buffer.concat([length, body]);
}

/** `cut` gives where the first whole message's body starts, where it ends, and where the next begins. */
export const MESSAGE_PACK = {
  name: 'MessagePack',
  encode: (message) => framed(encode(message, { useBigInt64: true })),
  // Only a 64-bit integer decodes as a bigint, so a float in its place shows.
  decode: (body) => decode(body, { useBigInt64: true }),
  cut(bytes) {
    const end = bytes.length < 4 ? Infinity : 4 + bytes.readUInt32BE(0);
    return end <= bytes.length ? [4, end, end] : undefined;
  },
};

export const JSON_LINES = {
  name: 'JSON Lines',
  encode: (message) => Buffer.from(`${JSON.stringify(message)}\n`),
  decode: (line) => JSON.parse(line),
  cut(bytes) {
    const end = bytes.indexOf('\n');
    return end < 0 ? undefined : [0, end, end + 1];
  },
};

export class RawClient {
  isClosed = false;
  #arrived = [];
  #unread = Buffer.alloc(0);

  /** @param where A socket's path, or a loopback port. The connection closes when the test ends. */
  static async open(t, where, dialect = MESSAGE_PACK) {
    const socket = typeof where === 'number' ? connect(where, '127.0.0.1') : connect(where);
    t.teardown(() => socket.destroy());
    await once(socket, 'connect');
    return new this(socket, dialect);
  }

  constructor(socket, dialect) {
    Object.assign(this, { socket, dialect });
    socket.on('data', (bytes) => this.#arrived.push(bytes));
    socket.on('error', () => {}).on('close', () => (this.isClosed = true));
  }

  /** Sends messages in one write. A Buffer goes as it is. */
  send(...messages) {
    this.socket.write(Buffer.concat(messages.map((m) => (Buffer.isBuffer(m) ? m : this.dialect.encode(m)))));
    return this;
  }

  ask(message) {
    return this.send(message).reply();
  }

  reply() {
    return until('a reply comes', () => this.#next());
  }

  async replies(count) {
    const replies = [];
    while (replies.length < count) replies.push(await this.reply());
    return replies;
  }

  /** The replies that came before the daemon closed the connection. */
  async lastReplies() {
    await until('the daemon closes the connection', () => this.isClosed);
    const replies = [];
    for (let reply; (reply = this.#next());) replies.push(reply);
    return replies;
  }

  #next() {
    if (this.#arrived.length > 0) this.#unread = Buffer.concat([this.#unread, ...this.#arrived.splice(0)]);
    const [start, end, next] = this.dialect.cut(this.#unread) ?? [];
    if (next === undefined) return undefined;
    const body = this.#unread.subarray(start, end);
    this.#unread = this.#unread.subarray(next);
    return this.dialect.decode(body);
  }
}
