import type { Dispatcher } from 'undici';

/** Where a request goes. The path is sent as it stands, since `..` is a name like any other to S3. */
export interface HttpTarget {
  readonly origin: string;
  readonly path: string;
}

export interface Remote extends HttpTarget {
  /** The headers that prove who asks, for a request to this origin. */
  credentials(method: string, path: string, body?: Uint8Array): Promise<Record<string, string>>;
  /** For S3: where the object is if its bucket is in that region. Undefined if that is no news. */
  inRegion?(region: string): Remote | undefined;
}

export type OriginResponse = Dispatcher.ResponseData;
