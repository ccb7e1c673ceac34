/** Detects a file's format from its bytes, not its name. Errors here complete the sentence "X cannot be memorized:". */
import { isUtf8 } from 'node:buffer';
import { asBuffer, encodingOf, quote } from '../../../base/text.js';

const IMAGES = {
  'image/png': /^\x89PNG/,
  'image/jpeg': /^\xff\xd8\xff/,
  'image/gif': /^GIF8[79]a/,
  'image/webp': /^RIFF[^]{4}WEBP/,
};

const UNREAD: readonly (readonly [RegExp, string])[] = [
  // eslint-disable-next-line no-control-regex -- a ZIP file's signature
  [/^PK\x03\x04|^\xd0\xcf.\xe0|^\{\\rtf/, 'an office document or an archive'],
  [/^(?:\xef\xbb\xbf)?\s*(?:(?:<\?xml[^>]*>|<!--[^>]*-->)\s*)*<(?:!doctype html|html)\b/i, 'a web page'],
];

const headOf = (bytes: Uint8Array): string => asBuffer(bytes).toString('latin1', 0, 1024);

export function imageTypeOf(bytes: Uint8Array): string | undefined {
  return Object.entries(IMAGES).find(([, signature]) => signature.test(headOf(bytes)))?.[0];
}

export function isPdf(bytes: Uint8Array): boolean {
  return /^(?:\xef\xbb\xbf)?\s*%PDF-\d/.test(headOf(bytes));
}

/** @param charset What a server declared. Many claim ISO-8859-1 wrongly, so valid UTF-8 is read as UTF-8. */
export function textOf(bytes: Uint8Array, charset?: string): string {
  const [, kind] = UNREAD.find(([signature]) => signature.test(headOf(bytes))) ?? [];
  if (kind) throw new Error(`it is ${kind}. Save it as PDF, Markdown or text`);
  const text = decode(bytes, charset);
  if (text === undefined && charset !== undefined)
    throw new Error(
      `it is not text in the charset ${quote(charset)}, or no charset has that name. Save it as UTF-8`,
    );
  if (text === undefined || text.includes('\0'))
    throw new Error('it is not PDF, an image, or text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8');
  return text;
}

function decode(bytes: Uint8Array, charset: string | undefined): string | undefined {
  const unicode = encodingOf(bytes);
  const encoding = unicode !== 'utf-8' || isUtf8(bytes) ? unicode : (charset ?? westernOrNot(bytes));
  try {
    // Unless it streams, Node 20 reads Windows-1252 as ISO-8859-1, and loses "€" and curly quotes.
    const decoder = new TextDecoder(encoding, { fatal: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** Western text has its accents one or two at a time. Cyrillic, Greek, CJK and damaged UTF-8 have longer runs or pairs. */
function westernOrNot(bytes: Uint8Array): string {
  const isOther = /[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80|[\x81\x8d\x8f\x90\x9d]/;
  return isOther.test(asBuffer(bytes).toString('latin1')) ? 'utf-8' : 'windows-1252';
}
