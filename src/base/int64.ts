/** Signed 64-bit integers in decimal, as counters store them. */
import { asBuffer } from './text.js';

export const [MIN_INTEGER, MAX_INTEGER] = [-(2n ** 63n), 2n ** 63n - 1n];
const MAX_INTEGER_LENGTH = String(MIN_INTEGER).length;

/** Parses an integer that has no plus sign, space or leading zero. */
export function parseInteger(bytes: Uint8Array): bigint | undefined {
  const text = bytes.length > MAX_INTEGER_LENGTH ? '' : asBuffer(bytes).toString('latin1');
  const value = /^(0|-?[1-9]\d*)$/.test(text) ? BigInt(text) : undefined;
  return value !== undefined && value >= MIN_INTEGER && value <= MAX_INTEGER ? value : undefined;
}
