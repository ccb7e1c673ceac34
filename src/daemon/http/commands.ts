/** `POST /api/COMMAND` and `POST /services/NAME/invoke`: requests whose body is JSON. */
import { isUtf8 } from 'node:buffer';
import { andThen } from '../../base/async.js';
import { badRequest, type MemCloudError, messageOf, tooLarge } from '../../base/errors.js';
import { decodeText, quote } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { LargeValue } from '../../pool/large/large-value.js';
import { type CommandName, parseRequest, type Request } from '../../protocol/commands.js';
import { unwrapBase64 } from '../../protocol/json.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { MAX_PAYLOAD_BYTES, parseServiceName, payloadTooLarge } from '../../protocol/services.js';
import { jsonLines, parseJson } from '../commands/encodings.js';
import type { AnyHandlers } from '../handlers/handler.js';
import { BYTES_TYPE, type HttpExchange, JSON_TYPE } from './exchange.js';

/** These commands use state that belongs to a connection, and an HTTP client cannot choose a request's connection. */
const BOUND_TO_A_CONNECTION = new Set<CommandName>([
  'StreamStart',
  'StreamChunk',
  'StreamFinish',
  'StreamAbort',
  'ReadChunk',
  'ReadClose',
  'PagerOpen',
]);

export async function runCommand(exchange: HttpExchange, command: string): Promise<void> {
  const { name, args } = parseCommand(command, await exchange.wholeBody(MAX_MESSAGE_BYTES, messageTooLarge));
  const handlers: AnyHandlers = exchange.handlers;
  // The reply is written in the same tick as it is produced, because its bytes may be borrowed from the store.
  await andThen(handlers[name](args as never, exchange.client), (reply) => {
    if (!(reply instanceof LargeValue)) return exchange.reply(reply);
    const pieces = jsonLines.streamValue(reply, undefined);
    return exchange.stream(200, { 'content-type': JSON_TYPE }, pieces).finally(() => reply.close());
  });
}

/** An empty body is an empty object, as `memrun invoke` sends with no `--payload`. */
export async function invokeService(exchange: HttpExchange, name: string): Promise<void> {
  const service = parseServiceName(name);
  const body = utf8Of(await exchange.wholeBody(MAX_PAYLOAD_BYTES, payloadTooLarge));
  const request = { service, data: body.length === 0 ? Buffer.from('{}') : body };
  const { request_id, format, data } = await exchange.handlers.Invoke(request, exchange.client);
  const type = format === 'json' ? JSON_TYPE : BYTES_TYPE;
  exchange.send(200, { 'content-type': type, 'x-request-id': request_id }, data);
}

function parseCommand(cmd: string, body: Buffer): Request {
  if (BOUND_TO_A_CONNECTION.has(cmd as CommandName)) throw needsConnection(cmd);
  const fields = parseJson(utf8Of(body), 'body') ?? {};
  if (typeof fields !== 'object' || Array.isArray(fields))
    throw badRequest(
      `The body must be a JSON object with the command's fields, such as {"key": "greeting"}.`,
    );
  if ('cmd' in fields && fields.cmd !== cmd)
    throw badRequest(`The path names ${quote(cmd)}, and the body's "cmd" another command. Leave "cmd" out.`);
  const request = parseRequest(unwrapBase64({ ...fields, cmd }));
  if (request.args.open_large) throw needsConnection('"open_large"');
  return request;
}

/** Converts text to UTF-8 without a byte-order mark, as `decodeText` reads it. Plain UTF-8 is not copied. */
function utf8Of(body: Buffer): Buffer {
  if (body[0] !== 0xef && !body.subarray(0, 2).includes(0) && isUtf8(body)) return body;
  try {
    return Buffer.from(decodeText(body));
  } catch (error) {
    throw badRequest(`The body is not JSON: ${messageOf(error)}.`);
  }
}

function needsConnection(what: string): MemCloudError {
  return badRequest(
    `${what} needs a connection of its own, such as the node's socket. Over HTTP, stream a value with PUT and GET /keys/KEY.`,
  );
}

function messageTooLarge(): MemCloudError {
  const limit = formatSize(MAX_MESSAGE_BYTES);
  return tooLarge(`A command may hold ${limit} at most. Send the value with PUT /keys/KEY.`);
}
