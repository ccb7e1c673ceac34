import { printable } from '../../base/text.js';

const HEX_ROW_BYTES = 8;
const MAX_HEX_ROWS = 32;

export interface Preview {
  kind: 'text' | 'hex';
  text: string;
  shownBytes: number;
}

/** Shows the first bytes of a value of `size`: as text if they are UTF-8 that a person could read, or else as hex. */
export function previewOf(bytes: Uint8Array, size: number): Preview {
  const text = asText(bytes, bytes.length < size);
  if (text !== null) return { kind: 'text', text, shownBytes: bytes.length };
  const shown = bytes.subarray(0, HEX_ROW_BYTES * MAX_HEX_ROWS);
  const rows = [];
  for (let at = 0; at < shown.length; at += HEX_ROW_BYTES) rows.push(hexRow(shown, at));
  return { kind: 'hex', text: rows.join('\n'), shownBytes: shown.length };
}

/** Escapes the invisible characters in untrusted text, except for tabs and line ends. */
export function readable(text: string): string {
  return text.replace(/[^\t\r\n]+/g, printable);
}

function asText(bytes: Uint8Array, isCut: boolean): string | null {
  try {
    // In stream mode, a character that the truncation split is held back instead of causing an error.
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: isCut });
    return /(?![\t\r\n])\p{Cc}/u.test(text) ? null : readable(text);
  } catch {
    return null;
  }
}

function hexRow(bytes: Uint8Array, offset: number): string {
  const row = [...bytes.subarray(offset, offset + HEX_ROW_BYTES)];
  const digits = row.map((byte) => byte.toString(16).padStart(2, '0')).join(' ');
  const letters = row.map((byte) => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '.')).join('');
  return `${offset.toString(16).padStart(2, '0')}  ${digits.padEnd(HEX_ROW_BYTES * 3)} ${letters}`;
}
