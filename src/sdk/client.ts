import type { Readable } from 'node:stream';
import { abortable } from '../base/async.js';
import { badRequest, notFound } from '../base/errors.js';
import { type Access, KeyedLock } from '../base/keyed-lock.js';
import { asBuffer, quote } from '../base/text.js';
import { parseSize } from '../base/units.js';
import { isId } from '../protocol/ref.js';
import type { Replies, Reply } from '../protocol/replies.js';
import type { Inspection, Peer, Stats } from '../protocol/reports.js';
import { Admin } from './admin.js';
import { accepted, Connection } from './connection.js';
import { type ClientOptions, Endpoint, nearCacheBytesOf } from './endpoint.js';
import { NearCache, type NearCacheStats } from './near-cache/near-cache.js';
import {
  asOptions,
  type CallOptions,
  checkedBytes,
  checkedId,
  checkedKey,
  type Id,
  type Range,
  type Stored,
  type StoredStream,
  type StreamOptions,
  withWriteFields,
  type WriteOptions,
} from './options.js';
import { lookUp, readStream, wholeValue } from './receive-stream.js';
import { MAX_INLINE_VALUE_BYTES, sendStream, type Source } from './send-stream.js';

export interface Flushed {
  /** How many keys and blocks were deleted. */
  deleted: number;
  /** The members that were unreachable. They keep their data. */
  unreachable: string[];
}

const isMiss = (reply: Reply): boolean => reply.res === 'Error' && reply.code === 'NOT_FOUND';

function storedBy(reply: Reply): Stored {
  const { id, copies } = accepted<'Set'>(reply);
  return { id, copies };
}

async function keyPages(connection: Connection, pattern: string): Promise<string[][]> {
  const pages: string[][] = [];
  for (let cursor: number | null = 0; cursor !== null;) {
    const page: Replies['KeyPage'] = await connection.call({ cmd: 'ScanKeys', pattern, cursor });
    pages.push(page.items);
    cursor = page.cursor;
  }
  return pages;
}

/**
 * A client of the pool, through the node on this machine. It connects and reconnects automatically, and calls on one
 * key take effect in the order in which they were made. Failures are `MemCloudError`s.
 */
export class MemCloud {
  /** Manages pairing, trust and the node itself. */
  readonly admin: Admin;
  private readonly connection: Connection;
  /** The node orders single commands, but a large `set` takes many, so later calls on its key wait for this lock. */
  private readonly largeWrites = new KeyedLock<string>();
  private readonly nearCache: NearCache | undefined;

  /** @param target A socket's path, an `--rpc-port`, or options. By default, the node of `$MEMCLOUD_HOME`. */
  constructor(target: string | number | ClientOptions = {}) {
    this.connection = new Connection(new Endpoint(target));
    this.admin = new Admin(this.connection);
    const nearCacheBytes = nearCacheBytesOf(target);
    this.nearCache = nearCacheBytes > 0 ? new NearCache(this.connection, nearCacheBytes) : undefined;
  }

  /** Checks that the node is running. Calling it is optional, because every call connects when it needs to. */
  async connect(): Promise<void> {
    await this.admin.info();
  }

  /** Stores a value under a key. A value over 1 MiB is streamed, and must not be modified until the call ends. */
  async set(key: string, value: string | Uint8Array, options?: WriteOptions | string): Promise<Stored> {
    const [data, settings] = [checkedBytes(value), asOptions(options)];
    const isSmall = data.length <= MAX_INLINE_VALUE_BYTES;
    this.nearCache?.forget(key);
    if (!this.largeWrites.isLocked(checkedKey(key)) && isSmall)
      return storedBy(await this.write(key, data, settings));
    const kept = isSmall ? Buffer.from(data) : data;
    const write = (): Promise<Reply> => this.write(key, kept, settings);
    return storedBy(await this.inTurn(key, 'exclusive', write, settings.signal));
  }

  /** Reads a key's value, from the near cache if that has the current one. Resolves with null if there is no such key. */
  async get(key: string, options?: CallOptions): Promise<Buffer | null> {
    const signal = options?.signal;
    const nearCache = this.nearCache && !this.largeWrites.isLocked(key) ? this.nearCache : undefined;
    const cached = nearCache?.find(key);
    if (cached) {
      // The value has been read already, so waiting here cannot reorder this call with a later write.
      const overrun = nearCache?.timeSlice.overrun;
      if (overrun || signal) await overrun;
      signal?.throwIfAborted();
      return cached;
    }
    const reply = await (nearCache ? nearCache.fetch(key, signal) : this.lookUpKey(key, signal));
    if (reply.res === 'Loaded') return asBuffer(reply.data);
    return isMiss(reply) ? null : this.valueOf(reply, signal);
  }

  async has(key: string): Promise<boolean> {
    return (await this.inOrder(key, 'shared', () => this.connection.call({ cmd: 'Has', key }))).found;
  }

  /** Deletes a key, and resolves with whether it existed. */
  async delete(key: string): Promise<boolean> {
    this.nearCache?.forget(key);
    return (await this.inOrder(key, 'exclusive', () => this.connection.call({ cmd: 'Delete', key }))).found;
  }

  /** Stores a value as a block, which has no key. Read it with `load` and the returned ID. */
  async store(value: string | Uint8Array, options?: WriteOptions | string): Promise<Stored> {
    return storedBy(await this.write(undefined, checkedBytes(value), asOptions(options)));
  }

  /** Reads a block, or a key by its ID. Throws `NOT_FOUND`. */
  async load(id: Id, options?: CallOptions): Promise<Buffer> {
    return this.valueOf(await this.lookUpId(id, options?.signal), options?.signal);
  }

  /** Deletes a block, and resolves with whether it existed. */
  async free(id: Id): Promise<boolean> {
    return (await this.writeAnyKey(this.connection.call({ cmd: 'Delete', id: checkedId(id) }))).found;
  }

  /** Stores a stream of any size that the pool has room for, in constant memory. */
  async storeStream(source: Source, options?: StreamOptions | string): Promise<StoredStream> {
    const settings: StreamOptions = asOptions(options);
    if (settings.key !== undefined) this.nearCache?.forget(settings.key);
    return sendStream(this.connection, source, settings);
  }

  /** Streams a block. The stream emits `size` before any data, or fails with `NOT_FOUND`. */
  loadStream(id: Id, range: Range = {}): Readable {
    return readStream(this.connection, () => this.lookUpId(id, range.signal), range);
  }

  /** Streams a key's value. The stream emits `size` before any data, or fails with `NOT_FOUND`. */
  getStream(key: string, range: Range = {}): Readable {
    return readStream(this.connection, () => this.lookUpKey(key, range.signal), range);
  }

  /** Lists the pool's keys that match a Redis glob, sorted and without duplicates. */
  async keys(pattern = '*'): Promise<string[]> {
    return (await this.connection.keepOpenFor(keyPages(this.connection, pattern))).flat().sort();
  }

  /** Describes a value and its copies. A string is tried as a key and then as an ID. Throws `NOT_FOUND`. */
  async inspect(keyOrId: string | Id): Promise<Inspection> {
    if (typeof keyOrId === 'string') {
      const reply = await this.inOrder(keyOrId, 'shared', () =>
        this.connection.request({ cmd: 'Inspect', key: keyOrId }),
      );
      if (!isMiss(reply)) return accepted<'Inspect'>(reply).report;
      if (!isId(keyOrId)) throw notFound(`Key not found: ${quote(keyOrId)}.`);
    }
    return (await this.connection.call({ cmd: 'Inspect', id: checkedId(keyOrId) })).report;
  }

  /** Deletes, on every member, the values written through this node, through `peer`, or with `all` through any. */
  async flush({
    peer,
    all,
  }: { peer?: string | undefined; all?: boolean | undefined } = {}): Promise<Flushed> {
    const flushed = this.connection.call({ cmd: 'Flush', target: peer, all });
    const { deleted, unreachable } = await this.writeAnyKey(flushed);
    return { deleted, unreachable };
  }

  /** Lists the other members of the pool. */
  async peers(): Promise<Peer[]> {
    const { peers } = await this.connection.call({ cmd: 'ListPeers' });
    return peers.map((peer) => ({
      id: peer.id,
      name: peer.name,
      address: peer.addr,
      state: peer.state,
      guest: peer.guest,
      usedBytes: peer.used_memory,
      limitBytes: peer.total_memory,
      allowedBytes: peer.allowed_quota,
      rttMs: peer.rtt_ms,
      via: peer.via,
      link: peer.link ?? null,
      version: peer.version ?? null,
      problem: peer.problem,
    }));
  }

  async stats(): Promise<Stats> {
    return (await this.connection.call({ cmd: 'Stats' })).report;
  }

  /** Describes this client's near cache. The node's own counters leave out the reads that it answers. */
  nearCacheStats(): NearCacheStats {
    return this.nearCache?.stats ?? { hits: 0, misses: 0, entries: 0, usedBytes: 0, limitBytes: 0 };
  }

  /** Sets how much of this node a member's writes may take, in bytes or as a size such as `'512mb'`. */
  async updatePeerQuota(peer: string, allowed: number | string): Promise<void> {
    const quota = typeof allowed === 'string' ? parseSize(allowed) : allowed;
    if (!(quota >= 0)) throw badRequest('An allowance must be 0 bytes or more.');
    const bounded = Math.min(Math.floor(quota), Number.MAX_SAFE_INTEGER);
    await this.connection.call({ cmd: 'UpdatePeerQuota', peer_id: peer, quota: bounded });
  }

  /**
   * Closes the connection once the calls in flight have ended. It does not wait for an open stream. An idle client does
   * not keep a process alive.
   */
  close(): Promise<void> {
    return this.connection.close();
  }

  /** Another name for `close`. */
  disconnect(): Promise<void> {
    return this.close();
  }

  private write(key: string | undefined, data: Uint8Array, options: WriteOptions): Promise<Reply> {
    const { connection } = this;
    if (data.length > MAX_INLINE_VALUE_BYTES) {
      const sent = sendStream(connection, [data], { ...options, key, sizeHint: data.length, spare: true });
      return connection.keepOpenFor(sent).then((stored) => ({ res: 'Stored', ...stored }));
    }
    options.signal?.throwIfAborted();
    const request = key === undefined ? { cmd: 'Store' as const, data } : { cmd: 'Set' as const, key, data };
    return abortable(connection.request<'Set' | 'Store'>(withWriteFields(request, options)), options.signal);
  }

  private writeAnyKey<T>(write: Promise<T>): Promise<T> {
    return this.nearCache?.bypassDuring(write) ?? write;
  }

  private inOrder<T>(key: string, access: Access, call: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.largeWrites.isLocked(checkedKey(key)) ? this.inTurn(key, access, call, signal) : call();
  }

  private inTurn<T>(key: string, access: Access, call: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const hasToWait = this.largeWrites.isLocked(key);
    const result = this.connection.keepOpenFor(Promise.resolve(this.largeWrites.run(key, access, call)));
    return hasToWait ? abortable(result, signal) : result;
  }

  private lookUpKey(key: string, signal: AbortSignal | undefined): Promise<Reply> {
    const get = (): Promise<Reply> => lookUp(this.connection, { cmd: 'Get', key, open_large: true }, signal);
    return this.inOrder(key, 'shared', get, signal);
  }

  private lookUpId(id: Id, signal: AbortSignal | undefined): Promise<Reply> {
    return lookUp(this.connection, { cmd: 'Load', id: checkedId(id), open_large: true }, signal);
  }

  private valueOf(reply: Reply, signal: AbortSignal | undefined): Promise<Buffer> | Buffer {
    const found = accepted<'Get'>(reply);
    if (found.res === 'Loaded') return asBuffer(found.data);
    return this.connection.keepOpenFor(wholeValue(this.connection, found, signal));
  }
}
