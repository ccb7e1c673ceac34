import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { abortable, ignore } from '../base/async.js';
import { busyPoll } from '../base/busy-poll.js';
import { asError, codeOf, errorFromWire, MemCloudError, unavailable } from '../base/errors.js';
import { GiB } from '../base/units.js';
import type { CommandName, ReplyOf, RequestOf } from '../protocol/commands.js';
import { readFixedReply, writeFixedRequest } from '../protocol/fixed-layouts.js';
import { FrameSplitter } from '../protocol/frames.js';
import { CHUNK_BYTES, MAX_MESSAGE_BYTES } from '../protocol/limits.js';
import { decode, encode } from '../protocol/msgpack.js';
import type { Reply } from '../protocol/replies.js';
import { oncePerTick, WriteBuffer } from '../protocol/write-buffer.js';
import type { Endpoint } from './endpoint.js';
import { PendingCalls } from './pending-calls.js';

const MAX_SDK_CALLS = 2 ** 20;
const MAX_UNSENT_REQUEST_BYTES = 1 * GiB;

/** A burst of calls is written in batches of this size, so that the node works on one while the next is built. */
const CALLS_PER_WRITE = 32;
/** A client that makes calls less than POLL_GAP_MS apart polls for each reply, for as long as a local one takes. */
const [POLL_MS, POLL_GAP_MS] = [0.05, 1];

export interface ConnectionObserver {
  /** Called before each request is written, and before `close`. Requests that it makes are written first. */
  beforeRequest(): void;
  /** Called when the socket has closed. The next one may lead to another node. */
  disconnected(): void;
}

/**
 * Multiplexes calls over one socket, which it opens when there is something to send. The socket keeps the process alive
 * only while a call is waiting.
 */
export class Connection {
  observer: ConnectionObserver | undefined;
  private readonly calls: PendingCalls;
  private readonly writeBuffer = new WriteBuffer((bytes) => this.send(bytes));
  private readonly readBuffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  private socket: Socket | undefined;
  /** The writes that wait for the socket to open. It is set only while the socket is opening. */
  private unsent: { writes: Buffer[]; bytes: number } | undefined;
  /** How many of the calls made have been handed to the socket. */
  private sentCalls = 0;
  private bufferedCalls = 0;
  private readonly flushSoon = oncePerTick(() => {
    this.writeBuffer.flush();
    if (this.calls.size === 1) busyPoll(POLL_MS, POLL_GAP_MS);
  });
  private readonly sequences = new Set<Promise<void>>();

  constructor(private readonly endpoint: Endpoint) {
    this.calls = new PendingCalls(endpoint.timeoutMs, (isBusy) =>
      isBusy ? this.socket?.ref() : this.socket?.unref(),
    );
  }

  /** Sends a command, and copies its bytes immediately. An error from the node resolves as an `Error` reply. */
  request<C extends CommandName>(message: RequestOf<C> & { rid?: number }): Promise<Reply> {
    this.observer?.beforeRequest();
    return new Promise((resolve, reject) => {
      const unsentBytes = this.unsent?.bytes ?? this.socket?.writableLength ?? 0;
      if (this.calls.size >= MAX_SDK_CALLS || unsentBytes > MAX_UNSENT_REQUEST_BYTES) {
        throw new MemCloudError(
          'OVERLOADED',
          'Too many calls are waiting for the node. Await some before making more.',
        );
      }
      message.rid = this.calls.nextRid;
      if (!writeFixedRequest(this.writeBuffer, message)) this.writeBuffer.writeFrame(encode(message));
      this.calls.add(resolve, reject);
      if (++this.bufferedCalls >= CALLS_PER_WRITE) this.writeBuffer.flush();
      else this.flushSoon();
    });
  }

  /** Like `request`, but it has no timeout, and delays neither `close` nor process exit. */
  requestInBackground<C extends CommandName>(message: RequestOf<C> & { rid?: number }): Promise<Reply> {
    const reply = this.request<C>(message);
    if (message.rid !== undefined) this.calls.abandon(message.rid, this.calls.made);
    return reply;
  }

  /** Like `request`, but an `Error` reply rejects. After an abort, the command may still take effect. */
  call<C extends CommandName>(message: RequestOf<C>, signal?: AbortSignal): Promise<ReplyOf<C>> {
    if (signal?.aborted) return Promise.reject(signal.reason as Error);
    return abortable(this.request<C>(message), signal).then(accepted<C>);
  }

  /** Like `call`, for a command that may take minutes. Once aborted, it delays neither `close` nor process exit. */
  callLong<C extends CommandName>(message: RequestOf<C>, signal?: AbortSignal): Promise<ReplyOf<C>> {
    const rid = this.calls.nextRid;
    const reply = this.call<C>(message, signal);
    const number = this.calls.made;
    // If the call failed before it was added, no call has both this rid and this number, so none is abandoned.
    return signal ? reply.finally(() => this.calls.abandon(rid, number)) : reply;
  }

  /** Like `call`, for a command on a stream. The node drops a stream when the socket that opened it closes. */
  callOnStream<C extends CommandName>(message: RequestOf<C>, signal?: AbortSignal): Promise<ReplyOf<C>> {
    return this.call<C>(message, signal).catch((cause: unknown) => {
      if (codeOf(cause) !== 'NOT_FOUND') throw cause;
      const problem = 'The connection to the node closed in the middle of a transfer. Start it again.';
      throw unavailable(problem, { cause });
    });
  }

  /** Makes `close` wait for work that takes several commands. */
  keepOpenFor<T>(work: Promise<T>): Promise<T> {
    const forget = (): void => void this.sequences.delete(ended);
    const ended: Promise<void> = work.then(forget, forget);
    this.sequences.add(ended);
    return work;
  }

  /** Closes the socket once the calls under way have ended. A later call opens another. */
  async close(): Promise<void> {
    this.observer?.beforeRequest();
    await this.calls.untilIdle();
    await nextTurn(); // A reply may be the start of a sequence.
    await Promise.all(this.sequences);
    if (!this.calls.isBusy) this.drop(this.socket, lost());
  }

  private send(bytes: Buffer): boolean {
    const { socket } = this;
    this.bufferedCalls = 0;
    if (socket) {
      socket.write(bytes);
      if (!socket.errored) {
        this.sentCalls = this.calls.made;
        return socket.writableLength === 0;
      }
      // The socket was dead before these calls were written, so it is safe to send them on a new one.
      this.drop(socket, lost());
    }
    const isOpening = this.unsent !== undefined;
    const unsent = (this.unsent ??= { writes: [], bytes: 0 });
    unsent.writes.push(bytes);
    unsent.bytes += bytes.length;
    if (!isOpening) queueMicrotask(() => void this.open(unsent.writes));
    return false;
  }

  private async open(writes: Buffer[]): Promise<void> {
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES);
    let socket: Socket | undefined;
    let failure: unknown;
    const callback = (count: number): boolean => {
      try {
        splitter.push(this.readBuffer.subarray(0, count));
        for (let frame; (frame = splitter.next());)
          this.receive(readFixedReply(frame) ?? (decode(frame) as Reply));
      } catch (error) {
        const isRefused = error instanceof MemCloudError && error.code === 'UNAUTHORIZED';
        this.drop(socket, isRefused ? error : lost(error));
      }
      return true;
    };
    try {
      const token = this.endpoint.token();
      socket = await this.endpoint.open({ buffer: this.readBuffer, callback });
      socket.on('error', ignore).on('close', () => this.drop(socket, lost()));
      if (token !== undefined) writes.unshift(framed({ cmd: 'Auth', token }));
    } catch (error) {
      failure = error;
    }
    this.writeBuffer.flush();
    this.unsent = undefined;
    this.sentCalls = this.calls.made;
    if (!socket) {
      this.calls.rejectUpTo(this.sentCalls, failure);
      return;
    }
    this.socket = socket;
    for (const bytes of writes) socket.write(bytes);
    if (!this.calls.isBusy) socket.unref();
  }

  private receive(reply: Reply): void {
    // Only the reply to Auth, and an error about the connection itself, have no rid.
    if (reply.rid === undefined) {
      if (reply.res === 'Error') throw errorFromWire(reply.code, reply.msg);
      return;
    }
    if ('data' in reply && reply.data.buffer === this.readBuffer.buffer) reply.data = Buffer.from(reply.data);
    this.calls.resolve(reply.rid as number, reply);
  }

  private drop(socket: Socket | undefined, error: Error): void {
    if (!socket || socket !== this.socket) return;
    this.socket = undefined;
    socket.destroy();
    this.observer?.disconnected();
    this.calls.rejectUpTo(this.sentCalls, error);
  }
}

/** Returns the reply, or throws if it is an `Error` reply. */
export function accepted<C extends CommandName>(reply: Reply): ReplyOf<C> {
  if (reply.res === 'Error') throw errorFromWire(reply.code, reply.msg);
  return reply as ReplyOf<C>;
}

function framed(message: RequestOf<'Auth'>): Buffer {
  const body = encode(message);
  const frame = Buffer.concat([Buffer.alloc(4), body]);
  frame.writeUInt32BE(body.length);
  return frame;
}

function lost(cause?: unknown): MemCloudError {
  const detail = cause === undefined ? '' : ` (${asError(cause).message})`;
  const message = `The connection to the node closed before it answered${detail}. See \`memcli node status\`.`;
  return unavailable(message, { cause });
}
