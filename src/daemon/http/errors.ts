/** Maps errors to HTTP statuses. */
import type { OutgoingHttpHeaders } from 'node:http';
import { type ErrorCode, MemCloudError } from '../../base/errors.js';

const STATUS: Record<ErrorCode, number> = {
  BAD_REQUEST: 400,
  UNAUTHORIZED: 403,
  NOT_FOUND: 404,
  TOO_LARGE: 413,
  HANDLER_FAILED: 500,
  UNAVAILABLE: 503,
  NOT_RUNNING: 503,
  OVERLOADED: 503,
  TIMEOUT: 504,
  OUT_OF_MEMORY: 507,
  QUOTA_EXCEEDED: 507,
};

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

export function headOf(error: MemCloudError): { status: number; headers: OutgoingHttpHeaders } {
  return error instanceof HttpError ? error : { status: STATUS[error.code], headers: {} };
}
