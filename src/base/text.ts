// The dashboard's page bundles this file, so it imports none of Node's modules.

/** Characters that move the cursor, start an escape sequence, or reorder or hide what a terminal shows. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\ufeff]/gu;

/** Makes someone else's text safe for a terminal or a log line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Someone else's text as part of a message: printable, quoted, and not too long to read. */
export function quote(text: string): string {
  return `"${printable(text.length > 100 ? `${text.slice(0, 100)}…` : text)}"`;
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Detects UTF-8 or UTF-16 from a file's first two bytes, with or without a byte-order mark. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  return littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8';
}

/** Decodes a file as editors save it. Throws on any other encoding. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (cause) {
    throw new Error('it is neither UTF-8 nor UTF-16 text; save it as UTF-8', { cause });
  }
}

/** A Buffer over the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Removes letter case and separators from a key, so that its different spellings compare equal. */
export const normalizeKey = (key: string): string => key.toLowerCase().replace(/[-_\s]/g, '');

/** Like `printable`, but it keeps the line breaks. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}
