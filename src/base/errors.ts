export const ERROR_CODES = [
  'NOT_FOUND',
  'OUT_OF_MEMORY',
  'QUOTA_EXCEEDED',
  'UNAVAILABLE',
  'TOO_LARGE',
  'BAD_REQUEST',
  'UNAUTHORIZED',
  'TIMEOUT',
  'NOT_RUNNING',
  'OVERLOADED',
  'HANDLER_FAILED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that MemCloud reports. `code` is stable; `message` is for people. */
export class MemCloudError extends Error {
  override readonly name = 'MemCloudError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function badRequest(message: string): MemCloudError {
  return new MemCloudError('BAD_REQUEST', message);
}

export function notFound(message: string): MemCloudError {
  return new MemCloudError('NOT_FOUND', message);
}

export function tooLarge(message: string, options?: ErrorOptions): MemCloudError {
  return new MemCloudError('TOO_LARGE', message, options);
}

export function unavailable(message: string, options?: ErrorOptions): MemCloudError {
  return new MemCloudError('UNAVAILABLE', message, options);
}

/** The result of `work`, or undefined if it throws. */
export function orUndefined<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Rebuilds an error that crossed a wire. A code from a later version reads as UNAVAILABLE. */
export function errorFromWire(code: unknown, message: unknown): MemCloudError {
  return new MemCloudError(ERROR_CODES.find((known) => known === code) ?? 'UNAVAILABLE', String(message));
}

/** The `code` of one of our errors or of a system call's. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function asError(error: unknown): Error {
  return error instanceof Error ? error : new Error(String(error));
}
