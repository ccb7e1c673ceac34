/**
 * Conditional requests. A validator holds the header to send and a hash of the address that it came from. If a redirect
 * later leads to another address, the old file's ETag or date says nothing about the new file.
 */
import { digestOf, MAX_VALIDATOR_LENGTH } from '../model/entry.js';
import { headerOf } from './http-failures.js';
import type { HttpTarget, OriginResponse } from './remote.js';

const VALIDATOR = /^(\w+) (if-none-match|if-modified-since) ([ -~]+)$/;

export function validatorOf(response: OriginResponse, target: HttpTarget): string | null {
  const [etag, modified = '', now = ''] = ['etag', 'last-modified', 'date'].map((name) =>
    headerOf(response, name),
  );
  // Dates have a resolution of one second, so a file that changed in the current second can change again unnoticed.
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
