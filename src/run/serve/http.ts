import type { IncomingMessage, ServerResponse } from 'node:http';
import { badRequest, MemCloudError, messageOf } from '../../base/errors.js';
import { decodeText } from '../../base/text.js';
import { type HandlerResult, MAX_PAYLOAD_BYTES, payloadTooLarge } from '../../protocol/services.js';
import { HTTP_STATUS } from '../../protocol/web.js';
import { parsePayload } from '../handler/sticky.js';

/** An empty body is an empty object, as `memrun invoke` sends with no `--payload`. */
export async function readPayload(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  // An oversized body is read and discarded, because a client that is cut off while sending never sees the error.
  for await (const chunk of request as AsyncIterable<Buffer>) {
    if ((size += chunk.length) <= MAX_PAYLOAD_BYTES) chunks.push(chunk);
  }
  if (size > MAX_PAYLOAD_BYTES) throw payloadTooLarge();
  if (size === 0) return {};
  let text: string;
  try {
    text = decodeText(Buffer.concat(chunks));
  } catch (error) {
    throw badRequest(`The payload is not JSON: ${messageOf(error)}.`);
  }
  return parsePayload(Buffer.from(text));
}

export function sendResult(response: ServerResponse, { format, data }: HandlerResult, status = 200): void {
  const type = format === 'json' ? 'application/json' : 'application/octet-stream';
  response.writeHead(status, { 'content-type': type, 'content-length': data.length }).end(data);
}

export function sendError(response: ServerResponse, error: unknown, status?: number): void {
  const code = error instanceof MemCloudError ? error.code : 'UNAVAILABLE';
  const data = Buffer.from(JSON.stringify({ error: { code, message: messageOf(error) } }));
  sendResult(response, { format: 'json', data }, status ?? HTTP_STATUS[code]);
}
