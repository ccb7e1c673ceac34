import { MemCloudError, tooLarge } from '../../base/errors.js';
import { formatDuration, formatSize } from '../../base/units.js';
import { type HandlerResult, MAX_RESULT_BYTES } from '../../protocol/services.js';
import { PLAIN_VALUES, toJson } from '../../sdk/memrun-payload.js';

export function encodeResult(result: unknown): HandlerResult {
  const bytes = result instanceof ArrayBuffer ? new Uint8Array(result) : result;
  const isBytes = bytes instanceof Uint8Array;
  const data = isBytes ? bytes : Buffer.from(jsonOf(result));
  if (data.length <= MAX_RESULT_BYTES) return { format: isBytes ? 'bytes' : 'json', data };
  throw tooLarge(
    `The handler returned ${formatSize(data.length)}, and a result may hold ${formatSize(MAX_RESULT_BYTES)}. Store it with ctx.uploadResult, and return the URL.`,
  );
}

function jsonOf(result: unknown): string {
  if (typeof result === 'object' && result !== null && !('toJSON' in result)) refuseUnread(result);
  return toJson(result ?? null, notJson);
}

/** `JSON.stringify` would give `{}` or internals for these, and none of their contents. */
function refuseUnread(result: object): void {
  if (Symbol.asyncIterator in result) throw notJson('it is a stream', 'its contents, read to the end');
  if (Symbol.iterator in result && 'next' in result) throw notJson('it is an iterator', '[...iterator]');
  if ('arrayBuffer' in result && typeof result.arrayBuffer === 'function')
    throw notJson('it is a Response or a Blob', 'what its json(), text() or arrayBuffer() gives');
}

function notJson(cause: string, instead = `${PLAIN_VALUES}, or a Uint8Array`): MemCloudError {
  const message = `The handler's result cannot be JSON: ${cause}. Return ${instead}.`;
  return new MemCloudError('HANDLER_FAILED', message);
}

export function timedOut(timeoutMs: number): MemCloudError {
  return new MemCloudError(
    'TIMEOUT',
    `The request took more than ${formatDuration(timeoutMs)}. Raise timeoutSeconds if it needs longer.`,
  );
}
