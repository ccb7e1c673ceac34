import { badRequest, messageOf } from '../../base/errors.js';
import { asBuffer, quote } from '../../base/text.js';
import { isRecord } from './options.js';

export function parsePayload(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(asBuffer(bytes).toString());
  } catch (error) {
    throw badRequest(`The payload is not JSON: ${messageOf(error).slice(0, 120)}`);
  }
}

/** Returns the routing key of a payload, in which `1` equals `"1"`. All members must compute the same key. */
export function stickyKeyOf(fields: readonly string[], payload: unknown): string {
  const values = fields.map((field) =>
    isRecord(payload) && Object.hasOwn(payload, field) ? payload[field] : undefined,
  );
  const missing = fields.filter((_, at) => values[at] == null);
  if (missing.length > 0) {
    throw badRequest(
      `The payload lacks ${missing.map(quote).join(' and ')}. This service routes by ${quote(fields.join(':'))}, so each request must be an object with ${fields.length > 1 ? 'those fields' : 'that field'}.`,
    );
  }
  return JSON.stringify(values, canonical);
}

function canonical(_: string, value: unknown): unknown {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
