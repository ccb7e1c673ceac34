import type { ErrorCode } from '../base/errors.js';
import type { LogLine, RequestStatus } from '../protocol/services.js';
import type { CallOptions } from './options.js';

export interface ResultOptions extends CallOptions {
  /** Resolves only once the request is done or has failed. */
  wait?: boolean | undefined;
}

/** The state of a submitted request, with its result or error once it has one. */
export interface Outcome<Result = unknown> extends Omit<RequestStatus, 'error' | 'code'> {
  /** The handler's result, once the request is done. */
  result?: Result;
  /** The error message and the handler's stack, once the request has failed. */
  error?: string;
  code?: ErrorCode;
}

/** `name` and the options after it override what the module declares. */
export interface DeployOptions extends CallOptions {
  /** The packages that the module imports: name → npm spec. */
  dependencies?: Record<string, string> | undefined;
  /** The service to record a failure against, if the module fails before it declares its name. */
  likelyName?: string | undefined;
  name?: string | undefined;
  memoryBytes?: number | undefined;
  diskBytes?: number | undefined;
  workers?: number | undefined;
  env?: Record<string, string> | undefined;
  /** Keeps the workers on this machine. */
  local?: boolean | undefined;
}

export interface LogOptions extends CallOptions {
  /** How many of the most recent lines to return. */
  lines?: number | undefined;
  /** The cursor of an earlier page, to get only the lines logged since. */
  cursor?: string | undefined;
}

export interface LogPage {
  lines: LogLine[];
  cursor: string;
  /** The members whose lines are missing. */
  unreachable: string[];
}
