/** Every stream starts with one JSON message each way. A stranger may send it, so it is bounded in size and time. */
import type { Connection, Stream, StreamMessageEvent } from '@libp2p/interface';
import { abortable, deferred } from '../../base/async.js';
import { asError } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { KiB, SECOND } from '../../base/units.js';
import { FrameSplitter, LENGTH_BYTES } from '../../protocol/frames.js';

export const MAX_HELLO_BYTES = 256 * KiB;
const HELLO_TIMEOUT_MS = 5 * SECOND;

/** Calls back, perhaps more than once, when a stream has ended. It passes an error only if this side raised one. */
export function onStreamEnd(stream: Stream, callback: (error?: Error) => void): void {
  // libp2p may report the end from inside a send. Deferring the callback keeps a link from closing mid-call.
  let cause: Error | undefined;
  const later = (): void => queueMicrotask(() => callback(cause));
  stream.addEventListener('close', ({ error, local }) => {
    if (local) cause = error;
    later();
  });
  stream.addEventListener('end', later);
  if (stream.status !== 'open') later();
}

export function sendJson(stream: Stream, message: unknown): void {
  const frame = Buffer.from(`${' '.repeat(LENGTH_BYTES)}${JSON.stringify(message)}`);
  frame.writeUInt32BE(frame.length - LENGTH_BYTES);
  stream.send(frame);
}

/** Bytes that follow the message stay in the stream, for its next reader. */
export async function receiveJson(stream: Stream): Promise<unknown> {
  const splitter = new FrameSplitter(MAX_HELLO_BYTES);
  const received = deferred<Buffer>();
  let seenBytes = 0;
  const onEnd = (): void => received.reject(new Error('The other side hung up.'));
  const onMessage = ({ data }: StreamMessageEvent): void => {
    try {
      const bytes = asBuffer(data.subarray());
      splitter.push(bytes);
      const frame = splitter.next();
      if (frame) {
        stream.removeEventListener('message', onMessage);
        const rest = bytes.subarray(LENGTH_BYTES + frame.length - seenBytes);
        if (rest.length > 0) stream.unshift(rest);
        received.resolve(frame);
      }
      seenBytes += bytes.length;
    } catch (error) {
      received.reject(error);
    }
  };
  stream.addEventListener('message', onMessage);
  onStreamEnd(stream, onEnd);
  try {
    return JSON.parse((await abortable(received.promise, AbortSignal.timeout(HELLO_TIMEOUT_MS))).toString());
  } finally {
    stream.removeEventListener('message', onMessage);
  }
}

/** Opens a stream, sends a message and waits for the answer. The stream stays open. */
export async function openStream(
  connection: Connection,
  protocol: string,
  message: () => unknown,
): Promise<{ stream: Stream; reply: unknown }> {
  const stream = await connection.newStream(protocol, { signal: AbortSignal.timeout(HELLO_TIMEOUT_MS) });
  try {
    sendJson(stream, message());
    return { stream, reply: await receiveJson(stream) };
  } catch (error) {
    stream.abort(asError(error));
    throw error;
  }
}
