import { type Options, Packr, RESET_BUFFER_MODE, Unpackr } from 'msgpackr';
import { badRequest, messageOf } from '../base/errors.js';

const plainMaps: Options = { useRecords: false, mapsAsObjects: true };
const packr = new Packr({ ...plainMaps, variableMapSize: true, encodeUndefinedAsNil: true });
// With 'auto', which msgpackr's types leave out, a 64-bit integer is a bigint only where a number would round.
const int64AsType = 'auto' as Options['int64AsType'];
const unpackr = new Unpackr({ ...plainMaps, int64AsType, structuredClone: false });

/** The result is overwritten by the next call. `undefined` travels as nil. */
export function encode(message: unknown): Uint8Array {
  return packr.pack(message, RESET_BUFFER_MODE);
}

/** Binary fields of the result share memory with `bytes`. */
export function decode(bytes: Uint8Array): unknown {
  try {
    return unpackr.unpack(bytes);
  } catch (error) {
    throw badRequest(`The message is not valid MessagePack: ${messageOf(error).slice(0, 80)}`);
  }
}

/** Converts integers beyond 32 bits to bigints. msgpackr would write them as floats, which typed clients reject. */
export function withWholeIntegers(value: unknown): unknown {
  if (typeof value === 'number') {
    return Number.isSafeInteger(value) && (value >= 2 ** 32 || value < -(2 ** 31)) ? BigInt(value) : value;
  }
  if (Array.isArray(value)) return value.map(withWholeIntegers);
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, withWholeIntegers(field)]));
}

/** Bytes after the type byte, for the types from 0xca (float 32) to 0xd3 (int 64). */
const NUMBER_BYTES = [4, 8, 1, 2, 4, 8, 1, 2, 4, 8];

/**
 * Refuses a message that would cost far more to decode than to send: one of more than `maxValues` values, or
 * with an extension type, which msgpackr would turn into records, errors or regular expressions.
 */
export function checkPlain(bytes: Buffer, maxValues: number): void {
  let at = 0;
  const readLength = (width: number): number =>
    (at += width) <= bytes.length ? bytes.readUIntBE(at - width, width) : 0;
  for (let seen = 0, values = 1; seen < values; seen++) {
    const type = bytes[at++] ?? 0;
    let skip = 0;
    if (type < 0x80 || type >= 0xe0 || type === 0xc0 || type === 0xc2 || type === 0xc3) skip = 0;
    else if (type < 0x90) values += 2 * (type & 0x0f);
    else if (type < 0xa0) values += type & 0x0f;
    else if (type < 0xc0) skip = type & 0x1f;
    else if (type >= 0xc4 && type <= 0xc6) skip = readLength(1 << (type - 0xc4));
    else if (type >= 0xca && type <= 0xd3) skip = NUMBER_BYTES[type - 0xca] ?? 0;
    else if (type >= 0xd9 && type <= 0xdb) skip = readLength(1 << (type - 0xd9));
    else if (type >= 0xdc) values += readLength(type & 1 ? 4 : 2) * (type >= 0xde ? 2 : 1);
    else if (type === 0xd4 && bytes[at] === 0)
      skip = 2; // msgpackr's `undefined`, which JavaScript clients send.
    else throw badRequest('The message holds a MessagePack extension. Send a plain map, with no records.');
    at += skip;
    if (at > bytes.length) throw badRequest('The message is not valid MessagePack: it ends too early.');
    if (values > maxValues) throw badRequest(`A request may hold ${maxValues} values at most.`);
  }
}
