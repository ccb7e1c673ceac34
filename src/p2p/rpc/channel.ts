import type { Stream } from '@libp2p/interface';
import { type Deferred, deferred } from '../../base/async.js';
import { codeOf, errorFromWire, MemCloudError, messageOf } from '../../base/errors.js';
import { asBuffer, printable } from '../../base/text.js';
import { MiB } from '../../base/units.js';
import { FrameSplitter } from '../../protocol/frames.js';
import { decode, encode } from '../../protocol/msgpack.js';
import { WriteBuffer } from '../../protocol/write-buffer.js';
import { onStreamEnd } from '../transport/exchange.js';
import { creditInBatches } from '../transport/packets.js';
import { MAX_UNSENT_PEER_BYTES } from '../transport/transport.js';
import { PEER_CALL_TIMEOUT_MS } from './network.js';

const MAX_PEER_FRAME_BYTES = 4 * MiB;
const MAX_PEER_CALLS = 65_536;

/** A frame is a MessagePack array that starts with one of these kinds. */
const [CALL, RESULT, FAILURE, MOVED, KEEP_ALIVE] = [0, 1, 2, 3, 4];

export interface ChannelOwner {
  readonly name: string;
  answer(method: string, args: unknown): unknown;
  noteActivity(): void;
  abort(reason: string): void;
}

/** Carries calls both ways on one long-lived stream. The frames of one turn of the event loop share a write. */
export class Channel {
  /** Set by each send. The link clears it, and sends a keep-alive if it stays clear. */
  hasSent = false;
  private readonly splitter = new FrameSplitter(MAX_PEER_FRAME_BYTES);
  private readonly writeBuffer: WriteBuffer;
  private readonly calls = new Map<number, Deferred<unknown> & { sentAtMs: number; noTimeout: boolean }>();
  private nextCall = 0;
  /** The time since the channel opened, without this node's own stalls. */
  private ageMs = 0;
  private answering = 0;
  private flushIsDue = false;
  private failure: Error | undefined;
  /** The stream being read. It is undefined while only the other side has moved to a new stream. */
  private incoming: Stream | undefined;

  constructor(
    private outgoing: Stream,
    private readonly owner: ChannelOwner,
  ) {
    this.writeBuffer = new WriteBuffer((bytes) => {
      try {
        this.outgoing.send(bytes);
      } catch (error) {
        queueMicrotask(() => owner.abort(messageOf(error)));
      }
      return false;
    });
    this.read(outgoing);
  }

  call(method: string, args: unknown, noTimeout = false): Promise<unknown> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.calls.size >= MAX_PEER_CALLS) return Promise.reject(this.overloaded());
    const id = (this.nextCall = (this.nextCall + 1) >>> 0);
    const { promise, resolve, reject } = deferred<unknown>();
    this.send([CALL, id, method, args]);
    this.calls.set(id, { promise, resolve, reject, sentAtMs: this.ageMs, noTimeout });
    return promise;
  }

  sendKeepAlive(): void {
    this.send([KEEP_ALIVE]);
  }

  /**
   * Continues on another stream without losing or reordering a call. Each side ends the old stream with a MOVED frame,
   * and reads the new stream only after it has received the other side's.
   */
  moveTo(stream: Stream): void {
    this.send([MOVED]);
    this.writeBuffer.flush();
    this.outgoing = stream;
    stream.maxReadBufferLength = MAX_UNSENT_PEER_BYTES;
    if (!this.incoming) this.read(stream);
  }

  /** Times calls out. Using the link's ticks saves a timer for each call, and does not count this node's own stalls. */
  tick(elapsedMs: number): void {
    this.ageMs += elapsedMs;
    for (const [id, call] of this.calls) {
      if (this.ageMs - call.sentAtMs <= PEER_CALL_TIMEOUT_MS) break;
      if (call.noTimeout) continue;
      this.calls.delete(id);
      call.reject(new MemCloudError('TIMEOUT', `${this.owner.name} did not answer in time.`));
    }
  }

  /** Fails the calls that are under way, and all later ones. */
  fail(failure: Error): void {
    this.failure = failure;
    for (const call of this.calls.values()) call.reject(failure);
    this.calls.clear();
  }

  private read(stream: Stream): void {
    this.incoming = stream;
    const consumed = creditInBatches(stream);
    stream.addEventListener('message', ({ data }) => {
      try {
        consumed(data.byteLength);
        for (const bytes of data instanceof Uint8Array ? [data] : data) this.receive(asBuffer(bytes));
      } catch (error) {
        this.owner.abort(`it sent a malformed message (${printable(messageOf(error))})`);
      }
    });
    onStreamEnd(stream, (error) => {
      if (stream === this.incoming || stream === this.outgoing)
        this.owner.abort(`the connection closed${error ? ` (${printable(error.message)})` : ''}`);
    });
  }

  private receive(bytes: Buffer): void {
    this.owner.noteActivity();
    this.splitter.push(bytes);
    for (let frame; !this.failure && (frame = this.splitter.next());) {
      const [kind, id, first, second] = decode(frame) as [number, number, unknown, unknown];
      // A keep-alive needs no action, and a kind of frame from a later release is ignored.
      if (kind === CALL) this.answer(id, String(first), second);
      else if (kind === RESULT) this.takeCall(id)?.resolve(first);
      else if (kind === FAILURE)
        this.takeCall(id)?.reject(errorFromWire(first, String(second).split('\n').map(printable).join('\n')));
      else if (kind === MOVED && this.incoming === this.outgoing) this.incoming = undefined;
      else if (kind === MOVED) this.read(this.outgoing);
    }
  }

  private takeCall(id: number): Deferred<unknown> | undefined {
    const call = this.calls.get(id);
    this.calls.delete(id);
    return call;
  }

  private answer(id: number, method: string, args: unknown): void {
    const succeed = (result: unknown): void => this.send([RESULT, id, result]);
    const fail = (error: unknown): void => this.send([FAILURE, id, codeOf(error), messageOf(error)]);
    try {
      if (this.answering >= MAX_PEER_CALLS) throw this.overloaded();
      const result = this.owner.answer(method, args);
      if (result instanceof Promise) {
        this.answering++;
        void result
          .then(succeed)
          .catch(fail)
          .finally(() => this.answering--);
      } else succeed(result);
    } catch (error) {
      fail(error);
    }
  }

  private send(message: unknown[]): void {
    if (this.failure) return;
    this.writeBuffer.writeFrame(encode(message));
    this.hasSent = true;
    if (this.flushIsDue) return;
    this.flushIsDue = true;
    setImmediate(() => {
      this.flushIsDue = false;
      this.writeBuffer.flush();
    });
  }

  private overloaded(): MemCloudError {
    return new MemCloudError(
      'OVERLOADED',
      `Too many calls to or from ${this.owner.name} are under way. Try again.`,
    );
  }
}
