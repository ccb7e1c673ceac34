/** The kinds of field that a request can have. Each checks a value from the wire and gives it its type. */
import { badRequest, type MemCloudError } from '../base/errors.js';
import { HOUR } from '../base/units.js';
import { MAX_KEY_BYTES } from './limits.js';
import { idRef, keyRef, type Ref } from './ref.js';
import { parseServiceName } from './services.js';

const MAX_TTL_MS = 100 * 365 * 24 * HOUR;

export type Mode = 'pinned' | 'cache';

export interface Field<Sent, Parsed> {
  (value: unknown, name: string): Parsed;
  /** This property is never set. It only carries the type that a client sends. */
  readonly sent?: Sent;
}

function mustBe(expected: string, value: unknown, name: string): MemCloudError {
  return badRequest(`"${name}" ${value == null ? 'is missing. It ' : ''}must be ${expected}.`);
}

/** Absent and nil mean the same. */
export function optional<Sent, Parsed>(
  field: Field<Sent, Parsed>,
): Field<Sent | undefined, Parsed | undefined> {
  return (value, name) => (value == null ? undefined : field(value, name));
}

export const text: Field<string, string> = (value, name) => {
  if (typeof value === 'string' && value.length <= MAX_KEY_BYTES) return value;
  throw mustBe(`text of ${MAX_KEY_BYTES} characters at most`, value, name);
};

export const flag: Field<boolean, boolean> = (value, name) => {
  if (typeof value === 'boolean') return value;
  throw mustBe('true or false', value, name);
};

export function list<Sent, Parsed>(field: Field<Sent, Parsed>, maxItems: number): Field<Sent[], Parsed[]> {
  return (value, name) => {
    if (Array.isArray(value) && value.length <= maxItems) return value.map((item) => field(item, name));
    throw mustBe(`a list of ${maxItems} items at most`, value, name);
  };
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Field<number, number> {
  return (value, name) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
    throw mustBe(`a whole number from ${min} to ${max}`, value, name);
  };
}

export const count = integer(0);
export const lifetimeMs = integer(1, MAX_TTL_MS);

/** A size in bytes. Clients of 64-bit languages send their largest integer to mean "no limit". */
export const size: Field<number, number> = (value, name) =>
  count(typeof value === 'bigint' && value > 0n ? Number.MAX_SAFE_INTEGER : value, name);

export const bytes: Field<Uint8Array | string, Uint8Array> = (value, name) => {
  if (value instanceof Uint8Array) return value;
  if (typeof value !== 'string') throw mustBe('bytes or text', value, name);
  // Encoding would replace a lone surrogate with U+FFFD, and so store the wrong bytes.
  if (!value.isWellFormed()) throw mustBe('valid Unicode, and has half of a surrogate pair', value, name);
  return Buffer.from(value);
};

export const key: Field<string, Ref> = (value, name) => keyRef(bytes(value, name));

export const id: Field<string, Ref> = (value, name) => {
  // A float past 2^53 has been rounded already, and would name another block.
  if (typeof value === 'string' || typeof value === 'bigint' || Number.isSafeInteger(value)) {
    return idRef(String(value));
  }
  throw mustBe('a block ID, as a decimal string', value, name);
};

export const serviceName: Field<string, string> = (value, name) => parseServiceName(text(value, name));

export const textMap: Field<Record<string, string>, Record<string, string>> = (value, name) => {
  const isMap =
    typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  if (isMap && Object.values(value).every((item) => typeof item === 'string'))
    return value as Record<string, string>;
  throw mustBe('a map whose values are text', value, name);
};

export const durability: Field<string, Mode> = (value, name) => {
  const mode = typeof value === 'string' ? value.toLowerCase() : undefined;
  if (mode === 'pinned' || mode === 'cache') return mode;
  throw mustBe('"Pinned" or "Cache"', value, name);
};
