/** Bytes in a JSON message: `data` is text, and what is not UTF-8 travels as `data_base64`. */
import { isUtf8 } from 'node:buffer';
import { badRequest } from '../base/errors.js';
import { asBuffer } from '../base/text.js';

export function toJsonText(message: object): string {
  if (!('data' in message && message.data instanceof Uint8Array)) return JSON.stringify(message);
  const { data, ...rest } = message;
  const bytes = asBuffer(data);
  return JSON.stringify(
    isUtf8(bytes) ? { ...rest, data: bytes.toString() } : { ...rest, data_base64: bytes.toString('base64') },
  );
}

/** Puts the bytes of `data_base64` in `data`. */
export function unwrapBase64(message: Record<string, unknown>): Record<string, unknown> {
  return message.data_base64 == null ? message : { ...message, data: fromBase64(message.data_base64) };
}

/** Validates first, because Node's decoder skips invalid characters and the wrong bytes would be stored. */
function fromBase64(text: unknown): Buffer {
  const isValid =
    typeof text === 'string' && /^[\w+/-]*={0,2}$/.test(text) && text.replace(/=+$/, '').length % 4 !== 1;
  if (!isValid) throw badRequest('"data_base64" must be base64 text.');
  return Buffer.from(text, 'base64');
}
