/** `/keys/KEY` and `/blocks/ID`, which stream raw values. */
import { andThen, readAhead } from '../../base/async.js';
import { badRequest, notFound } from '../../base/errors.js';
import { temporaryBuffer } from '../../base/temporary-buffers.js';
import { CHUNK_BYTES, STREAM_WINDOW_CHUNKS } from '../../protocol/limits.js';
import type { Ref } from '../../protocol/ref.js';
import type { Replies } from '../../protocol/replies.js';
import type { Placement } from '../handlers/values.js';
import { BYTES_TYPE, type HttpExchange } from './exchange.js';
import { type HttpRange, parseRange } from './range.js';

/** A write with one of these headers is rejected, because ignoring it would not do what the client meant. */
const UNSUPPORTED_HEADERS = ['content-range', 'if-match', 'if-none-match', 'if-unmodified-since'];

interface ValueSource {
  readonly size: number;
  readonly read: (span: HttpRange) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export async function getValue(exchange: HttpExchange, ref: Ref): Promise<void> {
  const { size, read } = await open(exchange, ref);
  const { range = '', 'if-range': ifRange } = exchange.request.headers;
  // Values have no ETag or modification time, so If-Range never matches.
  const part = ifRange === undefined ? parseRange(range, size) : undefined;
  const span = part ?? { start: 0, end: size };
  const headers = {
    'content-type': BYTES_TYPE,
    'content-disposition': 'attachment',
    'content-length': span.end - span.start,
    'accept-ranges': 'bytes',
    ...(part && { 'content-range': `bytes ${part.start}-${part.end - 1}/${size}` }),
  };
  await exchange.stream(part ? 206 : 200, headers, read(span));
}

/** Nothing is stored unless the whole body arrives. With no key, the value is a new block. */
export async function putValue(
  exchange: HttpExchange,
  key: Ref | undefined,
  placement: Placement,
): Promise<void> {
  const { handlers, client, declaredBytes } = exchange;
  checkHeaders(exchange);
  const start = { ...placement, key, size_hint: declaredBytes, spare: true };
  const { stream_id } = await handlers.StreamStart(start, client);
  let chunk_seq = 0;
  for await (const data of exchange.body())
    await handlers.StreamChunk({ stream_id, chunk_seq: chunk_seq++, data }, client);
  const finish = { stream_id, target: undefined, durability: undefined };
  exchange.reply(await handlers.StreamFinish(finish, client));
}

export async function deleteValue(exchange: HttpExchange, ref: Ref): Promise<void> {
  checkHeaders(exchange);
  const which = ref.key ? { key: ref, id: undefined } : { key: undefined, id: ref };
  const reply = await exchange.handlers.Delete(which, exchange.client);
  if (!reply.found) throw notFound(`${ref.key ? 'Key' : 'Block'} not found`);
  exchange.reply(reply);
}

function checkHeaders({ request: { headers } }: HttpExchange): void {
  const unsupported = UNSUPPORTED_HEADERS.find((name) => name in headers);
  if (unsupported)
    throw badRequest(`A value is changed whole and on no condition. Leave the header ${unsupported} out.`);
}

async function open(exchange: HttpExchange, ref: Ref): Promise<ValueSource> {
  const { handlers, client } = exchange;
  // `Get` accepts a block's ref too. Bytes that it returns synchronously are borrowed from the store.
  return andThen(handlers.Get({ key: ref, open_large: true, watch: false }, client), (found): ValueSource => {
    const reply = found as Replies['Loaded' | 'Opened'];
    if (reply.res === 'Opened') {
      const read: ValueSource['read'] = (span) =>
        readAhead(chunkReads(exchange, reply.read_id, span), STREAM_WINDOW_CHUNKS);
      return { size: reply.size, read };
    }
    const bytes = Buffer.from(reply.data);
    return { size: bytes.length, read: ({ start, end }) => [bytes.subarray(start, end)] };
  });
}

/** Each read stays within one chunk. */
function* chunkReads(
  { handlers, client }: HttpExchange,
  read_id: number,
  { start, end }: HttpRange,
): Generator<() => Promise<Uint8Array>> {
  for (let at = start - (start % CHUNK_BYTES); at < end; at += CHUNK_BYTES) {
    const offset = Math.max(at, start);
    const length = Math.min(at + CHUNK_BYTES, end) - offset;
    yield async () =>
      andThen(handlers.ReadChunk({ read_id, offset, length }, client), ({ data }) => copyOf(data));
  }
}

function copyOf(bytes: Uint8Array): Buffer {
  const copy = temporaryBuffer(bytes.length);
  copy.set(bytes);
  return copy;
}
