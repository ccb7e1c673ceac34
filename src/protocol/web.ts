/** What the HTTP API, its clients and `memrun serve` agree on. */
import type { IncomingMessage } from 'node:http';
import { MemCloudError } from '../base/errors.js';
import { quote } from '../base/text.js';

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
