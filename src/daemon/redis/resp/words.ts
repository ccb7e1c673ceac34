/** Reads a command's arguments as Redis does. Clients match on these messages, so they are Redis's own. */
import { MAX_INTEGER, MIN_INTEGER, parseInteger } from '../../../base/int64.js';
import { asBuffer } from '../../../base/text.js';
import { RedisError } from './replies.js';

/** The most bytes of a word that are read as a name or an option, or are repeated in an error. */
const MAX_WORD_LENGTH = 128;
/** Later expiries are clamped to this one, about 142,000 years after 1970, which a double holds exactly. */
const LATEST_EXPIRY = 2n ** 52n;

export const SYNTAX_ERROR = new RedisError('ERR syntax error');
export const NOT_AN_INTEGER = new RedisError('ERR value is not an integer or out of range');

export function arityError(command: string): RedisError {
  return new RedisError(`ERR wrong number of arguments for '${command}' command`);
}

export function textOf(word: Uint8Array): string {
  return asBuffer(word).toString('utf8', 0, MAX_WORD_LENGTH);
}

/** Returns the word in lower case. */
export function optionOf(word: Uint8Array): string {
  return asBuffer(word).toString('latin1', 0, MAX_WORD_LENGTH).toLowerCase();
}

export function integerOf(word: Uint8Array): bigint {
  const value = parseInteger(word);
  if (value === undefined) throw NOT_AN_INTEGER;
  return value;
}

/** The four ways to give an expiry, by the name of SET's option. */
export const TIME_FORMS = {
  ex: { unitMs: 1000n, isFromNow: true },
  px: { unitMs: 1n, isFromNow: true },
  exat: { unitMs: 1000n, isFromNow: false },
  pxat: { unitMs: 1n, isFromNow: false },
};
export type TimeForm = keyof typeof TIME_FORMS;

/** Parses an expiry argument to milliseconds since 1970. */
export function expiryOf(word: Uint8Array, form: TimeForm, command: string, least = MIN_INTEGER): number {
  const { unitMs, isFromNow } = TIME_FORMS[form];
  const ms = integerOf(word) * unitMs;
  const at = ms + BigInt(isFromNow ? Date.now() : 0);
  if (ms < least || at > MAX_INTEGER) throw new RedisError(`ERR invalid expire time in '${command}' command`);
  return Number(at < LATEST_EXPIRY ? at : LATEST_EXPIRY);
}
