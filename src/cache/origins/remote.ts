import type { Dispatcher } from 'undici';

/** Where a request goes. The path is not normalised, because `..` is an ordinary name in S3. */
export interface HttpTarget {
  readonly origin: string;
  readonly path: string;
}

export interface Remote extends HttpTarget {
  /** Returns the authentication headers for a request to this origin. */
  credentials(method: string, path: string, body?: Uint8Array): Promise<Record<string, string>>;
  /** For S3, returns the object's address in another region, or undefined if the region is the same or invalid. */
  inRegion?(region: string): Remote | undefined;
}

export type OriginResponse = Dispatcher.ResponseData;
