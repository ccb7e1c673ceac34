import type { MemCloud } from '../../sdk/index.js';

export interface FetchOptions {
  /** Revalidates the file with its origin instead of trusting the cached copy. */
  refresh?: boolean | undefined;
}

export interface UploadOptions {
  /** The pool's key, or the object's name below the service's `results`. Default: a new one. */
  key?: string | undefined;
  /** How long the pool keeps it. Default: until it is deleted. In S3, the bucket's own rules apply. */
  ttlMs?: number | undefined;
}

/** What a handler is given. A URL is `http(s)://`, `s3://bucket/key`, `file://` or `memcloud://KEY`. */
export interface Context {
  /** The request's ID, or `init` in the init handler. */
  readonly requestId: string;
  readonly workerId: string;
  /** Aborts when the request's time is up. */
  readonly signal: AbortSignal;
  /** A client of the pool, through the node that the worker runs on. */
  readonly pool: MemCloud;

  /** Returns a URL's contents, from the disk cache if possible. Each call reads them into a new Buffer. */
  readonly getOrFetch: (url: string | URL, options?: FetchOptions) => Promise<Buffer>;
  /**
   * Like `getOrFetch`, but returns the path of a file, which must not be changed. The file stays until the request
   * ends. One that is requested in the init handler, or in the `make` of `getOrCreateObject`, stays as long as the
   * worker.
   */
  readonly getOrFetchPath: (url: string | URL, options?: FetchOptions) => Promise<string>;
  /** `getOrFetchFromS3` is another name for `getOrFetch`. */
  readonly cache: { readonly getOrFetchFromS3: Context['getOrFetch'] };

  /** Keeps any value in this worker's memory, for later requests. */
  readonly setObject: (key: string, value: unknown) => void;
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- Only the caller knows what it set.
  readonly getObject: <T = unknown>(key: string) => T | undefined;
  /** Requests that miss at the same time share one call of `make`. If that fails, the next request tries again. */
  readonly getOrCreateObject: <T>(key: string, make: () => T | Promise<T>) => Promise<T>;
  /** Returns whether there was such an object. */
  readonly deleteObject: (key: string) => boolean;

  /** Stores what is too large to return, and resolves with a URL that `getOrFetch` reads. */
  readonly uploadResult: (data: Uint8Array | string, options?: UploadOptions) => Promise<string>;
}
