import { Readable } from 'node:stream';
import { abortable, awaitedLater, deferred, ignore } from '../base/async.js';
import { badRequest } from '../base/errors.js';
import { MiB } from '../base/units.js';
import type { RequestOf } from '../protocol/commands.js';
import { CHUNK_BYTES, STREAM_WINDOW_CHUNKS } from '../protocol/limits.js';
import type { Connection } from './connection.js';
import {
  checkedBytes,
  checkedKey,
  type StoredStream,
  type StreamOptions,
  withWriteFields,
} from './options.js';

/** The largest value that the SDK sends in one message. It streams a larger one. */
export const MAX_INLINE_VALUE_BYTES = 1 * MiB;

/** A Node stream, a web stream, or any iterable of strings and bytes. */
export type Source =
  AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string> | ReadableStream<Uint8Array | string>;

/** How long a failed stream waits for the node to confirm the abort. A stalled node frees the memory later. */
const ABORT_WAIT_MS = 1000;

/** Reads a source only as fast as the pool takes it. On any failure the node keeps nothing of it. */
export async function sendStream(
  connection: Connection,
  source: Source,
  options: StreamOptions,
): Promise<StoredStream> {
  const { key, sizeHint, signal, onProgress, chunkSize = CHUNK_BYTES } = options;
  const { pieces, cancel } = openSource(source);
  const start: RequestOf<'StreamStart'> = { cmd: 'StreamStart', size_hint: sizeHint, spare: options.spare };
  const failed = deferred<never>();
  let opened: Promise<number> | undefined;
  let isStopped = false;

  const pump = async (streamId: Promise<number>): Promise<void> => {
    const window: Promise<void>[] = [];
    let [sequence, acknowledged] = [0, 0];
    for await (const data of rechunk(pieces, Math.min(chunkSize, MAX_INLINE_VALUE_BYTES))) {
      const stream_id = await streamId;
      if (isStopped) return;
      const { length } = data;
      const sent = connection.callOnStream({ cmd: 'StreamChunk', stream_id, chunk_seq: sequence++, data });
      window.push(sent.then(() => onProgress?.((acknowledged += length))).catch(failed.reject));
      if (window.length >= STREAM_WINDOW_CHUNKS) await window.shift();
    }
    await Promise.all(window);
  };

  try {
    signal?.throwIfAborted();
    if (!Number.isInteger(chunkSize) || chunkSize < 1)
      throw badRequest('`chunkSize` must be a whole number of bytes.');
    if (key !== undefined) start.key = checkedKey(key);
    opened = connection.call(withWriteFields(start, options)).then(({ stream_id }) => stream_id);
    opened.catch(failed.reject);
    // Reading starts at once, because a Node stream's error is fatal while nothing listens for it.
    await abortable(Promise.race([awaitedLater(failed.promise), pump(opened)]), signal);
    const { id, size, copies } = await connection.callOnStream({
      cmd: 'StreamFinish',
      stream_id: await opened,
    });
    return { id, size, copies };
  } catch (error) {
    isStopped = true;
    cancel(error);
    const dropped = opened?.then((stream_id) => connection.call({ cmd: 'StreamAbort', stream_id }));
    if (dropped) await abortable(dropped, AbortSignal.timeout(ABORT_WAIT_MS)).catch(ignore);
    throw error;
  }
}

type Pieces = AsyncIterable<unknown> | Iterable<unknown>;

interface OpenSource {
  readonly pieces: Pieces;
  /** Cancels the source immediately. Leaving the loop over it would do so only when its next piece arrives. */
  readonly cancel: (reason: unknown) => void;
}

function openSource(source: unknown): OpenSource {
  if (typeof source === 'string' || source instanceof Uint8Array) return { pieces: [source], cancel: ignore };
  if (source instanceof Readable)
    return { pieces: source, cancel: () => source.on('error', ignore).destroy() };
  if (source instanceof ReadableStream) {
    const reader = (source as ReadableStream<unknown>).getReader();
    const pieces = {
      [Symbol.asyncIterator]: () => ({ next: () => reader.read() as Promise<IteratorResult<unknown>> }),
    };
    return { pieces, cancel: (reason) => void reader.cancel(reason).catch(ignore) };
  }
  const isObject = typeof source === 'object' && source !== null;
  if (isObject && (Symbol.asyncIterator in source || Symbol.iterator in source))
    return { pieces: source as Pieces, cancel: ignore };
  throw badRequest('A source must be a Node stream, a web stream or an async iterable.');
}

/** Splits and joins pieces into chunks of one size. A chunk is valid only until the next one is requested. */
async function* rechunk(pieces: Pieces, size: number): AsyncGenerator<Uint8Array> {
  const chunk = Buffer.allocUnsafe(size);
  let filled = 0;
  for await (const piece of pieces) {
    const bytes = checkedBytes(piece);
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + size - filled);
      at += part.length;
      if (part.length < size) chunk.set(part, filled);
      filled = (filled + part.length) % size;
      if (filled === 0) yield part.length === size ? part : chunk;
    }
  }
  if (filled > 0) yield chunk.subarray(0, filled);
}
