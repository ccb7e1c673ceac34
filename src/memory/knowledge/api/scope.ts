import { badRequest } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import type { Scope } from './types.js';

/** In characters: a scope field's value, a speaker, a message's ID, and a resource's URL. */
export const MAX_LABEL_LENGTH = 2048;

/** Checks a scope that a caller gave as `name`. Equal scopes come out as the same JSON. */
export type ScopeParser = (value: unknown, name: 'user' | 'where') => Scope;

/** A scope must give every declared field, so that a mistake cannot match more records than was meant. */
export function scopeParser(declared: readonly string[]): ScopeParser {
  const fields = [...new Set(['userId', ...declared])].sort();
  const example = `{ ${fields.map((field) => `${field}: '…'`).join(', ')} }`;
  return (value, name) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value))
      throw badRequest(`${name} must say whose memory is meant: ${name}: ${example}.`);
    const given = new Map<string, unknown>(Object.entries(value));
    const unknown = [...given.keys()].find((field) => !fields.includes(field));
    if (unknown !== undefined)
      throw badRequest(
        `${name} has the unknown field ${quote(unknown)}. A scope is ${example}; scopeFields declares more.`,
      );
    return Object.freeze(
      Object.fromEntries(fields.map((field) => [field, valueOf(given.get(field), `${name}.${field}`)])),
    );
  };
}

function valueOf(value: unknown, name: string): string {
  if (Number.isSafeInteger(value)) return String(value);
  if (typeof value === 'string' && value.trim() !== '' && value.length <= MAX_LABEL_LENGTH) return value;
  const fault = value == null ? `is ${String(value)}` : 'is not valid';
  throw badRequest(`${name} ${fault}. Give a whole number, or text of 1 to ${MAX_LABEL_LENGTH} characters.`);
}
