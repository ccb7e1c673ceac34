import { badRequest } from '../base/errors.js';
import type { RequestOf } from '../protocol/commands.js';
import type { Mode } from '../protocol/fields.js';
import { MAX_KEY_BYTES } from '../protocol/limits.js';
import { checkKeyLength } from '../protocol/ref.js';

export interface CallOptions {
  /** Aborting rejects the call with the signal's reason. A single write may still take effect; a stream does not. */
  signal?: AbortSignal | undefined;
}

export interface WriteOptions extends CallOptions {
  /** A pinned value is never evicted; a cache value may be. Default: the node's `--mode`. */
  mode?: Mode | undefined;
  ttlMs?: number | undefined;
  /** The write makes this many copies or fails. By default, a pinned `set` or `store` gets a spare copy if it fits. */
  replicas?: number | undefined;
  /** The member that must hold the value: its name, its ID, or a prefix of that. */
  peer?: string | undefined;
  /** Another name for `peer`. */
  target?: string | undefined;
}

export interface StreamOptions extends WriteOptions {
  /** Stores the stream under this key. */
  key?: string | undefined;
  /** How much goes to the node in one message. Default: 256 KiB. */
  chunkSize?: number | undefined;
  /** The stream's size, if it is known. A stream that cannot fit is then rejected before it is sent. */
  sizeHint?: number | undefined;
  /** Adds a spare copy, as `set` does, if a member has free space. By default a stream has one copy. */
  spare?: boolean | undefined;
  /** Called with the number of bytes that the node has taken so far. */
  onProgress?: ((bytes: number) => void) | undefined;
}

/** A range of bytes. As for `fs.createReadStream`, both ends are included. */
export interface Range extends CallOptions {
  start?: number | undefined;
  end?: number | undefined;
}

export interface Handle {
  /** A 64-bit number, as a decimal string. */
  id: string;
}

export interface Stored extends Handle {
  copies: number;
}

export interface StoredStream extends Stored {
  size: number;
}

export type Id = string | bigint | number | Handle;

/** A string in place of the options names a peer. */
export function asOptions<T extends WriteOptions>(options: T | string | undefined): T | WriteOptions {
  return typeof options === 'string' ? { peer: options } : (options ?? {});
}

/** Adds only the fields that are set, so that the usual request stays short. */
export function withWriteFields<T extends RequestOf<'Set' | 'Store' | 'StreamStart'>>(
  request: T,
  options: WriteOptions,
): T {
  const { mode, ttlMs, replicas, peer = options.target } = options;
  if (peer !== undefined && replicas !== undefined && replicas !== 1) {
    throw badRequest('A value that is placed on a peer has one copy, so it takes no `replicas`.');
  }
  if (mode !== undefined) request.durability = mode;
  if (ttlMs !== undefined) request.ttl_ms = typeof ttlMs === 'number' ? Math.ceil(ttlMs) : ttlMs;
  if (replicas !== undefined) request.replicas = replicas;
  if (peer !== undefined) request.target = peer;
  return request;
}

export function checkedKey(key: unknown): string {
  if (typeof key !== 'string') throw badRequest(`A key must be a string, not ${typeof key}.`);
  if (key.length > MAX_KEY_BYTES / 3) checkKeyLength(Buffer.byteLength(key));
  if (!key.isWellFormed())
    throw badRequest('A key must be valid Unicode, and this one has half of a surrogate pair.');
  return key;
}

export function checkedBytes(value: unknown): Uint8Array {
  if (typeof value === 'string') return Buffer.from(value);
  if (value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  throw badRequest('A value must be a string or a Uint8Array. For an object, use JSON.stringify.');
}

export function checkedId(id: unknown): string {
  const bare = typeof id === 'object' && id !== null && 'id' in id ? id.id : id;
  if (typeof bare === 'string' || typeof bare === 'bigint' || Number.isSafeInteger(bare)) return String(bare);
  throw badRequest(
    'An ID must be a decimal string, or the object that a write returned. A number would round it.',
  );
}
