import { MemCloudError } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';

/** A failure that a retry may fix. */
export class TransientError extends MemCloudError {
  /** The delay that the origin asked for with `Retry-After`. */
  retryAfterMs = 0;
}

export class CorruptDownload extends TransientError {
  constructor() {
    super('UNAVAILABLE', 'A download did not have the size or the hash that was announced. Try again.');
  }
}

/** This node cannot store the file, so trying another source would not help. */
export class StorageError extends MemCloudError {}

export function noRoom(service: string, shown: string, bytes: number, limitBytes: number): StorageError {
  const needs = `${shown} needs at least ${formatSize(bytes)}`;
  const limit = formatSize(limitBytes);
  const raise = 'Raise `disk` in the service, or deploy it with a larger --disk';
  return bytes > limitBytes
    ? new StorageError('TOO_LARGE', `${needs}, and the cache of ${service} holds ${limit}. ${raise}.`)
    : new StorageError(
        'QUOTA_EXCEEDED',
        `${needs}, and files that are in use or being downloaded leave less than that of the ${limit} ` +
          `in the cache of ${service}. ${raise}, or use fewer files at once.`,
      );
}
