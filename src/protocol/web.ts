/** What the HTTP API, its clients and `memrun serve` agree on. */
import type { IncomingMessage } from 'node:http';
import { type ErrorCode, MemCloudError } from '../base/errors.js';
import { quote } from '../base/text.js';

export const HTTP_STATUS: Record<ErrorCode, number> = {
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

/** The token is in the fragment, which a browser sends to no server. */
export function dashboardPath(token: string): string {
  return `/#token=${encodeURIComponent(token)}`;
}

export function isLoopback(host: string): boolean {
  return /^(([\w-]+\.)*localhost|(::ffff:)?127(\.\d+){3}|::1|\[::1\])$/i.test(host);
}

/**
 * Rejects cross-site requests, since any web page can make a browser POST to a local port. Such a request has the
 * page's Origin or, with DNS rebinding, the page's host name as its Host.
 */
export function checkCaller({ headers: { origin, host = '' } }: IncomingMessage, isLocal: boolean): void {
  if (origin !== undefined && origin.toLowerCase() !== `http://${host.toLowerCase()}`) {
    throw new MemCloudError('UNAUTHORIZED', `A web page of ${quote(origin)} may not call this service.`);
  }
  if (isLocal && !isLoopback(host.replace(/:\d+$/, ''))) {
    throw new MemCloudError('UNAUTHORIZED', `This server is not ${quote(host)}. Call it as localhost.`);
  }
}
