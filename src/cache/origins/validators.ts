/**
 * Conditional requests. A validator is the header to send, with the place that it came from: when a redirect
 * leads elsewhere one day, the old file's date says nothing about the new one.
 */
import { digestOf, MAX_VALIDATOR_LENGTH } from '../model/entry.js';
import { headerOf } from './http-failures.js';
import type { HttpTarget, OriginResponse } from './remote.js';

const VALIDATOR = /^(\w+) (if-none-match|if-modified-since) ([ -~]+)$/;

export function validatorOf(response: OriginResponse, target: HttpTarget): string | null {
  const [etag, modified = '', now = ''] = ['etag', 'last-modified', 'date'].map((name) =>
    headerOf(response, name),
  );
  // A file that was sent in the second in which it changed can change again and keep its date.
  if (!etag && !(Date.parse(modified) < Date.parse(now))) return null;
  const validator = `${placeOf(target)} ${etag ? `if-none-match ${etag}` : `if-modified-since ${modified}`}`;
  return validator.length <= MAX_VALIDATOR_LENGTH ? validator : null;
}

export function conditionFor(target: HttpTarget, validator: string | null): Record<string, string> {
  const [, place, name, value] = VALIDATOR.exec(validator ?? '') ?? [];
  return name && value && place === placeOf(target) ? { [name]: value } : {};
}

function placeOf({ origin, path }: HttpTarget): string {
  return digestOf(origin + path);
}
