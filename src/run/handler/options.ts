/** Validates the options in a handler's file at run time, because the file may not have been type-checked. */
import { inspect } from 'node:util';
import { badRequest, type MemCloudError, messageOf } from '../../base/errors.js';
import { normalizeKey, printable, quote } from '../../base/text.js';
import { formatSize, parseSize } from '../../base/units.js';

/** Returns the value with its type narrowed, or throws an error that says what is wrong with it. */
export type Check<T> = (value: unknown) => T;

type Checked<Checks extends Record<string, Check<unknown>>> = {
  [Name in keyof Checks]?: ReturnType<Checks[Name]>;
};

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function expected(what: string, value: unknown): MemCloudError {
  const shown = inspect(value, { depth: 0, maxStringLength: 100, maxArrayLength: 5, breakLength: Infinity });
  return badRequest(`Give ${what}, not ${printable(shown)}.`);
}

/** Validates the options that were given. An undefined option counts as absent. `owner` names the caller in errors. */
export function checkOptions<Checks extends Record<string, Check<unknown>>>(
  owner: string,
  options: unknown,
  checks: Checks,
): Checked<Checks> {
  const names = Object.keys(checks);
  if (!isRecord(options)) throw badRequest(`${owner} takes an object of options: ${names.join(', ')}.`);
  const checked: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (!names.includes(name))
      throw badRequest(`${owner} has no option ${quote(name)}. ${advise(name, names)}`);
    try {
      if (value !== undefined) checked[name] = checks[name]?.(value);
    } catch (error) {
      throw badRequest(`${owner}, ${name}: ${messageOf(error)}`);
    }
  }
  return checked as Checked<Checks>;
}

function advise(unknown: string, names: readonly string[]): string {
  const meant = names.find((name) => normalizeKey(name) === normalizeKey(unknown));
  return meant ? `Write it as ${meant}.` : `Its options are ${names.join(', ')}.`;
}

export const text: Check<string> = (value) => {
  if (typeof value === 'string') return value;
  throw expected('text', value);
};

export const flag: Check<boolean> = (value) => {
  if (typeof value === 'boolean') return value;
  throw expected('true or false', value);
};

export function count(min: number, max: number): Check<number> {
  return (value) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
    throw expected(`a whole number from ${min} to ${max}`, value);
  };
}

/** Accepts a size as a number of bytes, or as text with a unit. */
export function size(minBytes: number): Check<number> {
  return (value) => {
    if (typeof value !== 'string' && typeof value !== 'number') throw expected("a size such as '2Gi'", value);
    const bytes = parseSize(String(value));
    if (bytes >= minBytes) return bytes;
    throw badRequest(
      `${formatSize(bytes)} is too little. Give ${formatSize(minBytes)} or more, with its unit: '512Mi', '2Gi'.`,
    );
  };
}

/** Takes seconds, and gives whole milliseconds. */
export function seconds(minMs: number, maxMs: number): Check<number> {
  return (value) => {
    const ms = typeof value === 'number' ? Math.round(value * 1000) : NaN;
    if (ms >= minMs && ms <= maxMs) return ms;
    throw expected(`a number of seconds from ${minMs / 1000} to ${maxMs / 1000}`, value);
  };
}
