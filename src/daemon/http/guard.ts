import { messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { HttpError } from './errors.js';
import type { HttpExchange } from './exchange.js';

export async function checkToken({ request, handlers, client }: HttpExchange): Promise<void> {
  const unauthorized = (message: string): HttpError =>
    new HttpError(401, 'UNAUTHORIZED', message, { 'www-authenticate': 'Bearer' });
  const [, token] = /^Bearer\s+(.+)$/i.exec(request.headers.authorization ?? '') ?? [];
  if (token === undefined)
    throw unauthorized(
      'Send the header "Authorization: Bearer TOKEN", with the token in $MEMCLOUD_HOME/token.',
    );
  try {
    await handlers.Auth({ token }, client);
  } catch (error) {
    throw unauthorized(messageOf(error));
  }
}

/** Rejects a compressed body, which would be stored compressed and later served with no Content-Encoding. */
export function checkEncoding({ request }: HttpExchange): void {
  const { 'content-encoding': encoding = 'identity' } = request.headers;
  if (encoding.toLowerCase() === 'identity') return;
  const message = `The node does not decode ${quote(encoding)}. Send the body with no Content-Encoding.`;
  throw new HttpError(415, 'BAD_REQUEST', message, { 'accept-encoding': 'identity' });
}
