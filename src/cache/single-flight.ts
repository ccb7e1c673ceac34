import { ignore } from '../base/async.js';
import { MemCloudError } from '../base/errors.js';
import type { CacheDirectory, DownloadOptions } from './disk/cache-directory.js';
import type { EntryLease } from './model/entry.js';
import { TRANSFER_TIMEOUT_MS, within } from './model/timeouts.js';
import type { CacheSource } from './origins/source.js';

/** How many files one service may be waiting for. */
export const MAX_CACHE_MISSES = 4096;

export type FetchPurpose = 'miss' | 'refresh' | 'warming';

export interface PendingFetch {
  readonly source: CacheSource;
  readonly purpose: FetchPurpose;
  readonly result: Promise<EntryLease>;
  /** The hashes that invalidations named as current during the fetch. Null means that no version was current. */
  readonly announced: Set<string | null>;
  waiters: number;
}

/** One service's fetches in progress. Callers that want the same file share one fetch, and each gets a lease. */
export class SingleFlight {
  private readonly all = new Set<PendingFetch>();
  /** The latest fetch of each key, unless the key has been invalidated since that fetch began. */
  private readonly joinable = new Map<string, PendingFetch>();

  constructor(private readonly directory: CacheDirectory) {}

  find({ key, version }: CacheSource): PendingFetch | undefined {
    const pending = this.joinable.get(key);
    return pending?.source.version === version ? pending : undefined;
  }

  start(
    source: CacheSource,
    purpose: FetchPurpose,
    signals: readonly AbortSignal[],
    work: (options: DownloadOptions) => Promise<EntryLease>,
  ): Promise<EntryLease> {
    if (this.all.size >= MAX_CACHE_MISSES)
      throw new MemCloudError(
        'OVERLOADED',
        `${MAX_CACHE_MISSES} files are being fetched already. Fetch fewer at once.`,
      );
    const announced = new Set<string | null>();
    const isCurrent = (sha256: string): boolean => [...announced].every((current) => current === sha256);
    const result = within(`Fetching ${source.shown}`, TRANSFER_TIMEOUT_MS, signals, (signal) =>
      work({ signal, isCurrent }),
    ).finally(() => {
      this.all.delete(pending);
      if (this.joinable.get(source.key) === pending) this.joinable.delete(source.key);
    });
    const pending: PendingFetch = { source, purpose, result, announced, waiters: 0 };
    this.all.add(pending);
    this.joinable.set(source.key, pending);
    return this.join(pending);
  }

  /** The fetch holds its own lease until the last waiter has one, so that the file is not evicted in between. */
  async join(pending: PendingFetch): Promise<EntryLease> {
    pending.waiters++;
    const lease = await pending.result;
    const own = this.directory.lease(lease.entry);
    if (--pending.waiters === 0) lease.release();
    return own;
  }

  /** Matching fetches still serve their waiters, but their files are cached only if they have the hash `current`. */
  invalidate(matches: (source: CacheSource) => boolean, current: string | null): void {
    for (const pending of this.all) {
      if (!matches(pending.source)) continue;
      pending.announced.add(current);
      this.joinable.delete(pending.source.key);
    }
  }

  async settled(): Promise<void> {
    await Promise.all([...this.all].map(({ result }) => result.catch(ignore)));
  }
}
