import { Readable } from 'node:stream';
import { abortable, ignore, readAhead } from '../base/async.js';
import { badRequest, tooLarge } from '../base/errors.js';
import { asBuffer } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { RequestOf } from '../protocol/commands.js';
import { CHUNK_BYTES, STREAM_WINDOW_CHUNKS } from '../protocol/limits.js';
import type { Replies, Reply } from '../protocol/replies.js';
import { accepted, type Connection } from './connection.js';
import type { Range } from './options.js';

/** A small value, or a large one that the node holds open for this connection. */
export type Found = Replies['Loaded' | 'Opened'];

/** Asks for a value. If the caller gives up first, a large value that was opened for it is closed again. */
export function lookUp(
  connection: Connection,
  request: RequestOf<'Get'> | RequestOf<'Load'>,
  signal?: AbortSignal,
): Promise<Reply> {
  signal?.throwIfAborted();
  const reply = connection.request<'Get' | 'Load'>(request);
  if (!signal) return reply;
  return abortable(reply, signal).catch((error: unknown) => {
    reply.then((late) => late.res === 'Opened' && close(connection, late)).catch(ignore);
    throw error;
  });
}

function close(connection: Connection, { read_id }: Replies['Opened']): Promise<unknown> {
  return connection.call({ cmd: 'ReadClose', read_id }).catch(ignore);
}

function checkRange({ start = 0, end = Infinity }: Range): void {
  const isWhole = Number.isSafeInteger(start) && (Number.isInteger(end) || end === Infinity);
  if (!isWhole || start < 0 || end < start) {
    throw badRequest('A range needs whole numbers with 0 <= start <= end. Both ends are included.');
  }
}

/** The value's bytes in a range, read only as fast as they are taken. */
async function* chunksOf(connection: Connection, found: Found, range: Range): AsyncGenerator<Buffer> {
  const { start = 0, end = Infinity, signal } = range;
  if (found.res === 'Loaded') {
    yield asBuffer(found.data).subarray(start, end + 1);
    return;
  }
  const stop = Math.min(found.size, end + 1);
  function* reads(read_id: number): Generator<() => Promise<Replies['Loaded']>> {
    // Reads end on the pool's own chunk boundaries, so that each needs one chunk.
    for (let next = start; next < stop;) {
      const offset = next;
      next = Math.min(stop, (Math.floor(offset / CHUNK_BYTES) + 1) * CHUNK_BYTES);
      const length = next - offset;
      yield () => connection.callOnStream({ cmd: 'ReadChunk', read_id, offset, length }, signal);
    }
  }
  try {
    for await (const { data } of readAhead(reads(found.read_id), STREAM_WINDOW_CHUNKS)) yield asBuffer(data);
  } finally {
    await close(connection, found);
  }
}

/** Calls `find` when the stream is first read. Aborting destroys the stream even while nothing reads it. */
export function readStream(connection: Connection, find: () => Promise<Reply>, range: Range): Readable {
  async function* read(): AsyncGenerator<Buffer> {
    checkRange(range);
    const found = accepted<'Get'>(await find());
    stream.emit('size', found.res === 'Loaded' ? found.data.length : found.size);
    yield* chunksOf(connection, found, range);
  }
  const stream = Readable.from(read(), { objectMode: false });
  const { signal } = range;
  const abort = (): void => void stream.destroy(signal?.reason as Error);
  signal?.addEventListener('abort', abort);
  return stream.once('close', () => signal?.removeEventListener('abort', abort));
}

export async function wholeValue(
  connection: Connection,
  found: Replies['Opened'],
  signal?: AbortSignal,
): Promise<Buffer> {
  let value: Buffer;
  try {
    value = Buffer.allocUnsafe(found.size);
  } catch (cause) {
    await close(connection, found);
    const message = `${formatSize(found.size)} does not fit in one Buffer. Read it with getStream or loadStream.`;
    throw tooLarge(message, { cause });
  }
  let filled = 0;
  for await (const chunk of chunksOf(connection, found, { signal })) filled += chunk.copy(value, filled);
  return value;
}
