import type { OutgoingHttpHeaders } from 'node:http';
import { type ErrorCode, MemCloudError } from '../../base/errors.js';

/** An error that has a more specific HTTP status than the one that its code maps to. */
export class HttpError extends MemCloudError {
  constructor(
    readonly status: number,
    code: ErrorCode,
    message: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(code, message);
  }
}
