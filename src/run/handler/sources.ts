/** Where a handler's data comes from, and where its large results go. */
import { constants } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { open } from 'node:fs/promises';
import { badRequest, codeOf, notFound, tooLarge, unavailable } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { formatSize, GiB, MiB } from '../../base/units.js';
import type { MemCloud } from '../../sdk/index.js';
import { checkedBytes } from '../../sdk/options.js';
import type { FetchOptions, UploadOptions } from './context.js';
import { checkOptions, count, expected, flag, text } from './options.js';
import type { HeldFile } from './scope.js';
import type { ScratchFiles } from './scratch-files.js';

const MAX_UPLOAD_BYTES = 255 * MiB;

const POOL_SCHEME = 'memcloud://';
/** One system call reads less than 2 GiB. */
const READ_BYTES = 1 * GiB;

/** The disk cache. A worker uses its node's cache, and `serve` has one of its own. */
export interface DiskCache {
  fetch(url: string, refresh: boolean): Promise<HeldFile>;
  upload(s3Url: string, data: Uint8Array): Promise<void>;
}

export interface SourcesOptions {
  readonly service: string;
  readonly resultsUrl: string | undefined;
  readonly cache: DiskCache;
  readonly pool: MemCloud;
  readonly scratch: ScratchFiles;
}

export class DataSources {
  constructor(private readonly options: SourcesOptions) {}

  async bytes(url: unknown, options?: FetchOptions): Promise<Buffer> {
    const { href, key, refresh } = parseFetch('getOrFetch', url, options);
    if (key !== undefined) return (await this.options.pool.get(key)) ?? missing(key);
    const file = await this.options.cache.fetch(href, refresh);
    try {
      return await readWhole(file.path);
    } finally {
      file.release();
    }
  }

  async file(url: unknown, options?: FetchOptions): Promise<HeldFile> {
    const { cache, pool, scratch } = this.options;
    const { href, key, refresh } = parseFetch('getOrFetchPath', url, options);
    if (key === undefined) return cache.fetch(href, refresh);
    try {
      return await scratch.write(() => pool.getStream(key));
    } catch (error) {
      if (codeOf(error) === 'NOT_FOUND') missing(key);
      throw error;
    }
  }

  async upload(value: unknown, options: UploadOptions = {}): Promise<string> {
    const { service, resultsUrl, cache, pool } = this.options;
    const given = checkOptions('uploadResult', options, {
      key: text,
      ttlMs: count(1, Number.MAX_SAFE_INTEGER),
    });
    const { key = `results/${service}/${randomUUID()}`, ttlMs } = given;
    if (key === '') throw badRequest('uploadResult, key: It is empty. Give a name, or leave it out.');
    const data = checkedBytes(value);
    if (resultsUrl === undefined) {
      await pool.set(key, data, { ttlMs });
      return POOL_SCHEME + key;
    }
    if (data.length > MAX_UPLOAD_BYTES) {
      const problem = `An upload to S3 may hold ${formatSize(MAX_UPLOAD_BYTES)}, and this one has ${formatSize(data.length)}.`;
      throw tooLarge(`${problem} Upload it in parts.`);
    }
    await cache.upload(resultsUrl + key, data);
    return resultsUrl + key;
  }
}

/** `key` is set for a `memcloud://` URL. It is everything after the scheme, with nothing decoded. */
function parseFetch(
  caller: string,
  url: unknown,
  options: FetchOptions = {},
): { href: string; key: string | undefined; refresh: boolean } {
  if (typeof url !== 'string' && !(url instanceof URL)) throw expected(`${caller} a URL`, url);
  const href = String(url);
  const isInPool = href.slice(0, POOL_SCHEME.length).toLowerCase() === POOL_SCHEME;
  const { refresh = false } = checkOptions(caller, options, { refresh: flag });
  return { href, key: isInPool ? href.slice(POOL_SCHEME.length) : undefined, refresh };
}

function missing(key: string): never {
  throw notFound(`The pool has no key ${quote(key)}. See \`memcli keys\`.`);
}

/** Replaces `fs.readFile`, which is limited to 2 GiB and goes through the thread pool for every 512 KiB. */
async function readWhole(path: string): Promise<Buffer> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    if (size > constants.MAX_LENGTH) {
      throw tooLarge(`${formatSize(size)} is more than a Buffer holds. Use getOrFetchPath.`);
    }
    const bytes = Buffer.allocUnsafeSlow(size);
    for (let at = 0; at < size;) {
      const { bytesRead } = await file.read(bytes, at, Math.min(size - at, READ_BYTES), at);
      if (bytesRead === 0) throw unavailable(`${path} was cut short while it was read.`);
      at += bytesRead;
    }
    return bytes;
  } finally {
    await file.close();
  }
}
