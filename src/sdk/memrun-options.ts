import type { ErrorCode } from '../base/errors.js';
import type { LogLine, RequestState } from '../protocol/services.js';
import type { CallOptions } from './options.js';

export interface ResultOptions extends CallOptions {
  /** Resolves only once the request is done or has failed. */
  wait?: boolean | undefined;
}

/** How a submitted request stands. */
export interface Outcome<Result = unknown> {
  requestId: string;
  service: string;
  state: RequestState;
  /** The attempts that have ended. */
  attempts: number;
  /** Once it is done. */
  result?: Result;
  /** Once it has failed: the message, with the handler's stack. */
  error?: string;
  code?: ErrorCode;
}

/** `name` and the options after it override what the module declares. */
export interface DeployOptions extends CallOptions {
  /** The packages that the module imports: name → npm spec. */
  dependencies?: Record<string, string> | undefined;
  /** The service that a failure is put down to, if the module never gets to say its name. */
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
  /** How many of the last lines to give. */
  lines?: number | undefined;
  /** An earlier page's cursor, for the lines that have come since. */
  cursor?: string | undefined;
}

export interface LogPage {
  lines: LogLine[];
  cursor: string;
  /** The members whose lines are missing. */
  unreachable: string[];
}
