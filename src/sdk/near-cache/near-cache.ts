// The global `performance` is a getter, which would add to the cost of every hit.
import { performance } from 'node:perf_hooks';
import { ignore } from '../../base/async.js';
import { type Instant, instant, systemClock } from '../../base/clock.js';
import { SECOND } from '../../base/units.js';
import type { Reply } from '../../protocol/replies.js';
import type { Connection, ConnectionObserver } from '../connection.js';
import { checkedKey } from '../options.js';
import { lookUp } from '../receive-stream.js';
import { Admission } from './admission.js';
import { CounterReader } from './counter-reader.js';
import { Generation } from './generation.js';
import { TimeSlice } from './time-slice.js';
import { Touches } from './touches.js';

/** How long the cache stays off after the node could not create its counter file, or this process could not open it. */
const RETRY_MS = 1 * SECOND;

export interface NearCacheStats {
  /** The calls of `get` that the near cache answered, and those that it passed to the node. */
  hits: number;
  misses: number;
  entries: number;
  usedBytes: number;
  /** It is 0 if the near cache is off. */
  limitBytes: number;
}

/**
 * Keeps values that this client has read. One is returned only under a lease from the node, and only if its counter in
 * the node's file is unchanged. docs/internals/protocol.md gives the rules.
 */
export class NearCache implements ConnectionObserver {
  readonly timeSlice = new TimeSlice();
  private readonly admission = new Admission();
  private readonly touches: Touches;
  private generation: Generation | undefined;
  private offUntilElapsed = 0;
  /** This client's writes in flight that may affect any key. */
  private barriers = 0;
  private hits = 0;
  private misses = 0;

  constructor(
    private readonly connection: Connection,
    private readonly limitBytes: number,
  ) {
    this.touches = new Touches((keys) => {
      if (this.generation) connection.requestInBackground({ cmd: 'Touch', keys }).catch(ignore);
    });
    connection.observer = this;
  }

  get stats(): NearCacheStats {
    const { hits, misses, limitBytes } = this;
    const { count = 0, bytes = 0 } = this.generation?.entries ?? {};
    return { hits, misses, entries: count, usedBytes: bytes, limitBytes };
  }

  /** Returns a copy of the key's value if the cached one is current. Otherwise the caller must call `fetch`. */
  find(key: string): Buffer | undefined {
    const { generation } = this;
    const entry = generation?.entries.get(key);
    if (!generation?.counters || !entry || this.barriers > 0) return undefined;
    const counter = generation.counters.read(entry.slot);
    const now = Date.now();
    const elapsed = performance.now();
    if (counter !== entry.counter || now >= entry.expiresAt || elapsed >= entry.expiresAtElapsed) {
      if (counter === undefined) this.discard();
      else generation.entries.delete(key);
      return undefined;
    }
    if (generation.lease.isDue(elapsed)) this.renewLease(generation);
    if (!generation.lease.isValid(now, elapsed)) return undefined;

    this.hits++;
    this.admission.recordHit();
    this.timeSlice.recordHit(elapsed);
    if (entry.needsTouch) this.touches.add(entry);
    const copy = Buffer.allocUnsafe(entry.value.length);
    copy.set(entry.value);
    return copy;
  }

  /** Asks the node for the key's value, and may cache it. */
  fetch(key: string, signal: AbortSignal | undefined): Promise<Reply> {
    const { connection } = this;
    checkedKey(key);
    signal?.throwIfAborted();
    this.misses++;
    const generation = this.generation ?? this.begin();
    // An entry that is still there lacks only the lease, and can be used again once that has been renewed.
    if (!generation || generation.entries.get(key) || generation.fills.has(key) || !this.admission.admits())
      return lookUp(connection, { cmd: 'Get', key, open_large: true }, signal);

    const { entries, fills } = generation;
    const requestedAt = instant(systemClock);
    const endFill = (): boolean => fills.get(key) === requestedAt && fills.delete(key);
    fills.set(key, requestedAt);
    return lookUp(connection, { cmd: 'Get', key, open_large: true, watch: true }, signal).then(
      (reply) => {
        if (endFill() && reply.res === 'Loaded' && reply.watch)
          entries.set(key, reply.data, reply.watch, requestedAt);
        return reply;
      },
      (error: unknown) => {
        endFill();
        throw error;
      },
    );
  }

  /** Call it when a write of the key begins. The next read then goes to the node, which orders it after the write. */
  forget(key: string): void {
    this.generation?.entries.delete(key);
    this.generation?.fills.delete(key);
  }

  /** Sends all reads to the node until a write whose keys are unknown has ended. */
  async bypassDuring<T>(write: Promise<T>): Promise<T> {
    this.barriers++;
    try {
      return await write;
    } catch (error) {
      this.discard(); // After a timeout, the write may still be waiting at the node.
      throw error;
    } finally {
      this.barriers--;
    }
  }

  beforeRequest(): void {
    this.touches.flush();
  }

  disconnected(): void {
    this.discard();
    this.touches.discard();
    this.offUntilElapsed = 0;
  }

  private begin(): Generation | undefined {
    if (performance.now() < this.offUntilElapsed) return undefined;
    const generation = (this.generation = new Generation(this.limitBytes));
    this.renewLease(generation);
    return generation;
  }

  private renewLease(generation: Generation): void {
    const requestedAt = instant(systemClock);
    generation.lease.markRequested();
    this.connection.requestInBackground({ cmd: 'NearCacheLease' }).then(
      (reply) => generation === this.generation && this.leased(generation, reply, requestedAt),
      () => generation === this.generation && this.discard(),
    );
  }

  private leased(generation: Generation, reply: Reply, requestedAt: Instant): void {
    if (reply.res !== 'NearCacheLeased') {
      const isOlderRelease = reply.res === 'Error' && reply.code === 'BAD_REQUEST';
      return this.turnOff(isOlderRelease ? Infinity : RETRY_MS);
    }
    generation.counters ??= CounterReader.open(reply);
    if (!generation.counters) this.turnOff(RETRY_MS);
    else if (generation.counters.fileId !== reply.file_id) this.discard();
    else generation.lease.grant(requestedAt, reply.lease_ms);
  }

  /** The cache stays off for this long, or until the socket closes. */
  private turnOff(ms: number): void {
    this.discard();
    this.offUntilElapsed = performance.now() + ms;
  }

  private discard(): void {
    this.generation?.counters?.close();
    this.generation = undefined;
  }
}
