import { rmSync } from 'node:fs';
import { andThen, type Eventually } from '../../base/async.js';
import { messageOf, orUndefined, unavailable } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { HOUR } from '../../base/units.js';
import type { PoolValue } from '../../pool/client/reader.js';
import type { Pool } from '../../pool/pool.js';
import { NEAR_LEASE_MS } from '../../pool/watch/watcher.js';
import { type Ref, watchSlotOf } from '../../protocol/ref.js';
import type { Replies, Watch } from '../../protocol/replies.js';
import { CounterFile, retireLeftover } from './counter-file.js';

/** The longest that a client may keep a value, also one that never expires. */
const MAX_AGE_MS = 24 * HOUR;

export interface WatchedValue {
  readonly value: PoolValue;
  readonly watch: Watch | undefined;
}

/**
 * The node's side of its clients' near caches. It publishes the pool's invalidations in a counter file, which it
 * creates when a client asks for a lease. Whenever the file cannot be kept up to date it is retired, and the next
 * request for a lease gets a new one.
 */
export class NearCachePublisher {
  private file: CounterFile | undefined;
  private isStopped = false;
  private hasWarned = false;

  /** Construct it before the node serves anyone, because clients of the previous node may still hold leases. */
  constructor(
    private readonly path: string,
    private readonly pool: Pick<Pool, 'watches' | 'getWatched'>,
    private readonly log: Log,
  ) {
    this.revokeLeases(() => retireLeftover(path));
    pool.watches.onInvalidate = (slot) => this.invalidate(slot);
  }

  lease(): Eventually<Replies['NearCacheLeased']> {
    const file = this.currentFile();
    return andThen(this.pool.watches.lease(), (ms) => ({
      res: 'NearCacheLeased' as const,
      ...file.identity,
      lease_ms: file === this.file ? Math.floor(Math.min(ms, NEAR_LEASE_MS)) : 0,
    }));
  }

  /** Like `Pool.get`, but it adds the terms on which the client may cache the value. */
  get(ref: Ref): Eventually<WatchedValue | undefined> {
    const slot = watchSlotOf(ref);
    // The counter is read first, so that a write that overlaps the read invalidates its result. If there is no file,
    // any counter will do, because the client's file has been retired and matches none.
    const counter = this.file?.counterOf(slot) ?? 0;
    return andThen(this.pool.getWatched(ref), (found) => {
      if (!found?.watch) return found && { value: found.value, watch: undefined };
      const { expiresAt, mode } = found.watch;
      // The clock is rounded down, so up to a millisecond less may be left than it shows.
      const max_age_ms = expiresAt === 0 ? MAX_AGE_MS : Math.floor(expiresAt - Date.now() - 1);
      const watch = { touch: mode === 'cache', slot, counter, max_age_ms: Math.min(max_age_ms, MAX_AGE_MS) };
      return { value: found.value, watch: max_age_ms > 0 ? watch : undefined };
    });
  }

  stop(): void {
    this.isStopped = true;
    this.retire();
  }

  private currentFile(): CounterFile {
    if (this.isStopped) throw unavailable('The node is stopping.');
    if (this.file?.isIntact) return this.file;
    this.retire();
    try {
      return (this.file = new CounterFile(this.path));
    } catch (cause) {
      this.warn(cause);
      throw unavailable(`${this.path} cannot be created: ${messageOf(cause)}.`, { cause });
    }
  }

  private invalidate(slot: number | 'all'): void {
    if (slot === 'all') return this.retire();
    try {
      this.file?.increment(slot);
    } catch (error) {
      this.warn(error);
      this.retire();
    }
  }

  private retire(): void {
    const { file } = this;
    this.file = undefined;
    if (file) this.revokeLeases(() => file.retire());
  }

  /**
   * If even truncation fails, as on a disk that has become read-only, the clients cannot be told. The node then blocks
   * until their leases have ended, so that it acknowledges no write in the meantime.
   */
  private revokeLeases(truncate: () => void): void {
    try {
      truncate();
    } catch (error) {
      this.warn(error);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, NEAR_LEASE_MS);
    }
    orUndefined(() => rmSync(this.path, { force: true }));
  }

  /** Warns only once, because clients keep asking for a new file. */
  private warn(error: unknown): void {
    if (!this.hasWarned)
      this.log.warn(
        `${this.path} could not be written: ${messageOf(error)}. While this lasts, clients read without their near caches.`,
      );
    this.hasWarned = true;
  }
}
