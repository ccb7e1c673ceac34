/** Turns a URL into what the cache needs to find its file. */
import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { KiB } from '../../base/units.js';
import { digestOf } from '../model/entry.js';
import { versionOf } from './file-origin.js';
import { isLoopback } from './machine.js';
import type { Remote } from './remote.js';
import { type Env, locateObject } from './s3.js';

const MAX_URL_LENGTH = 16 * KiB;

interface SourceBase {
  /** The cache key. It is a hash, so that neither the index nor a peer sees the secrets in a URL. */
  readonly key: string;
  /** The URL as messages show it: quoted, and with no password or query. */
  readonly shown: string;
  /** The file's extension, including the dot, or an empty string. */
  readonly extension: string;
  readonly isLocal: boolean;
  /** The validator that a cached copy must have. It is set only for local files, which are checked on every fetch. */
  readonly version: string | null;
}

export type FileSource = SourceBase & { readonly kind: 'file'; readonly path: string };
export type RemoteSource = SourceBase & { readonly kind: 'http' | 's3'; readonly remote: Remote };
export type CacheSource = FileSource | RemoteSource;

const SCHEMES = 'Use an http://, https://, s3:// or file:// URL.';

/** @param envs Where `AWS_*` settings are looked for, in order. */
export async function resolveSource(text: string, envs: readonly Env[]): Promise<CacheSource> {
  if (text.length > MAX_URL_LENGTH)
    throw badRequest(`${redacted(text)} is too long. A URL has ${MAX_URL_LENGTH} characters at most.`);
  if (isS3(text)) return s3Source(text, envs);
  if (!URL.canParse(text)) throw badRequest(`${redacted(text)} is not a URL. ${SCHEMES}`);
  const url = new URL(text);
  if (url.protocol === 'file:') return fileSource(url);
  if (url.protocol === 'http:' || url.protocol === 'https:') return httpSource(url);
  if (url.protocol === 'memcloud:')
    throw badRequest(`${redacted(text)} is in the pool, and is never cached. Read it from the pool.`);
  throw badRequest(`${redacted(text)} has a scheme that cannot be fetched. ${SCHEMES}`);
}

export function isS3(text: string): boolean {
  return /^s3:\/\//i.test(text);
}

/** As in the AWS CLI, everything after the bucket is the key, with nothing decoded. */
export function s3Source(text: string, envs: readonly Env[]): RemoteSource {
  const [, bucket, key] = /^s3:\/\/([a-z\d][\w.-]{0,254})\/(.+)$/is.exec(text) ?? [];
  if (!bucket || !key?.isWellFormed())
    throw badRequest(`${redacted(text)} does not name an S3 object. Write it like s3://bucket/key.`);
  const { remote, identity } = locateObject(bucket, key, envs);
  return { kind: 's3', remote, ...named(identity, quote(text), key, isLoopback(remote.origin)) };
}

function httpSource({ origin, pathname, search, username, password }: URL): RemoteSource {
  const login = Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64');
  const headers: Record<string, string> = username || password ? { authorization: `Basic ${login}` } : {};
  const remote = { origin, path: pathname + search, credentials: () => Promise.resolve(headers) };
  const identity = `${origin}${remote.path} ${login}`;
  return { kind: 'http', remote, ...named(identity, quote(origin + pathname), pathname, isLoopback(origin)) };
}

async function fileSource(url: URL): Promise<FileSource> {
  const shown = quote(`file://${url.host}${url.pathname}`);
  let path: string;
  try {
    path = fileURLToPath(url);
  } catch {
    throw badRequest(`${shown} is not a path on this machine. Write it like file:///data/prices.csv.`);
  }
  const version = await versionOf({ path, shown });
  return { kind: 'file', path, ...named(`file:${path}`, shown, path, true), version };
}

function named(identity: string, shown: string, path: string, isLocal: boolean): SourceBase {
  const [extension = ''] = /(\.tar)?\.[a-z\d]{1,16}$/i.exec(path) ?? [];
  return { key: digestOf(identity), shown, extension, isLocal, version: null };
}

/** Hides anything that could be a password or a query, even in text that is not a valid URL. */
export function redacted(text: string): string {
  const [beforeQuery = ''] = text.replace(/^([a-z\d+.-]+:\/\/)?.*@/is, '$1').split(/[?#]/, 1);
  return quote(beforeQuery);
}
