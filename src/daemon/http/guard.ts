/** Who may ask, and in what form. */
import { messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { Refusal } from './errors.js';
import type { Exchange } from './exchange.js';

export async function checkToken({ request, handlers, client }: Exchange): Promise<void> {
  const refusal = (message: string): Refusal =>
    new Refusal(401, 'UNAUTHORIZED', message, { 'www-authenticate': 'Bearer' });
  const [, token] = /^Bearer\s+(.+)$/i.exec(request.headers.authorization ?? '') ?? [];
  if (token === undefined)
    throw refusal('Send the header "Authorization: Bearer TOKEN", with the token in $MEMCLOUD_HOME/token.');
  try {
    await handlers.Auth({ token }, client);
  } catch (error) {
    throw refusal(messageOf(error));
  }
}

/** A compressed body would be stored as it is, and read back with nothing to say so. */
export function checkEncoding({ request }: Exchange): void {
  const { 'content-encoding': encoding = 'identity' } = request.headers;
  if (encoding.toLowerCase() === 'identity') return;
  const message = `The node does not decode ${quote(encoding)}. Send the body with no Content-Encoding.`;
  throw new Refusal(415, 'BAD_REQUEST', message, { 'accept-encoding': 'identity' });
}
