import { abortable, ignore } from '../base/async.js';
import { codeOf, type MemCloudError, notFound } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { CacheDirectory } from './disk/cache-directory.js';
import { Fetcher, type FetchRequest } from './fetcher.js';
import type { CachePeers } from './model/contract.js';
import type { CacheEntry, EntryLease } from './model/entry.js';
import { sharedController } from './model/timeouts.js';
import type { Origins } from './origins/origins.js';
import type { CacheSource } from './origins/source.js';
import { PeerClient } from './peers/peer-client.js';
import { type FetchPurpose, SingleFlight } from './single-flight.js';

export interface CacheUsage {
  entries: number;
  /** Includes the space reserved for downloads, and replaced files that are still leased. */
  bytes: number;
  /** This counter and the next two start at zero when the node starts. */
  hits: number;
  originFetches: number;
  peerFetches: number;
}

export interface CacheDependencies {
  readonly origins: Origins;
  readonly peers: CachePeers;
  readonly log: Log;
  /** Removes the service's copies of a file from every reachable node, unless they have the hash `except`. */
  forgetEverywhere(service: string, key: string, except: string | null): Promise<void>;
}

/** One service's cache on this node. */
export class ServiceCache {
  readonly directory: CacheDirectory;
  readonly fetcher: Fetcher;
  private readonly singleFlight: SingleFlight;
  private readonly closing = sharedController();
  private hits = 0;

  constructor(
    private readonly service: string,
    folder: string,
    private readonly dependencies: CacheDependencies,
  ) {
    this.directory = new CacheDirectory(service, folder, dependencies.log);
    this.fetcher = new Fetcher(this.directory, dependencies.origins, dependencies.log);
    this.singleFlight = new SingleFlight(this.directory);
  }

  usage(): CacheUsage {
    return { ...this.directory.usage(), hits: this.hits, ...this.fetcher.counts };
  }

  async fetch(source: CacheSource): Promise<EntryLease> {
    for (;;) {
      const entry = this.current(source);
      if (entry) {
        this.hits++;
        return this.directory.lease(entry);
      }
      const pending = this.singleFlight.find(source);
      if (!pending) return this.startFetch(source, 'miss', (request) => this.fetcher.fromAnywhere(request));
      if (pending.purpose !== 'warming') return this.singleFlight.join(pending);
      await pending.result.catch(ignore); // Warming never tries the origin, so a fetch cannot share its outcome.
    }
  }

  /** A refresh needs a request that is sent after this call, so refreshes that arrive during a fetch share the next. */
  async refresh(source: CacheSource): Promise<EntryLease> {
    await this.singleFlight.find(source)?.result.catch(ignore);
    const pending = this.singleFlight.find(source);
    if (pending?.purpose === 'refresh') return this.singleFlight.join(pending);
    this.singleFlight.invalidate(({ key }) => key === source.key, null);
    return this.startFetch(source, 'refresh', async (request) => {
      const lease = await this.fetcher.fromOrigin(request).catch(async (error: unknown) => {
        if (codeOf(error) === 'NOT_FOUND')
          await this.dependencies.forgetEverywhere(this.service, source.key, null);
        throw error;
      });
      await this.dependencies.forgetEverywhere(this.service, source.key, lease.entry.sha256);
      return lease;
    });
  }

  /** Copies a file from a peer without evicting `protectedKeys`. Rejects if no peer has it. */
  async warm(source: CacheSource, protectedKeys: ReadonlySet<string>, signal: AbortSignal): Promise<void> {
    const pending = this.singleFlight.find(source);
    if (pending?.purpose === 'warming') await abortable(pending.result, signal);
    if (pending || this.current(source)) return;
    const copy = async (request: FetchRequest): Promise<EntryLease> => {
      const lease = await this.fetcher.fromPeers({ ...request, protectedKeys });
      if (!lease) throw notFound(`No neighbour has ${source.shown}.`);
      return lease;
    };
    (await this.startFetch(source, 'warming', copy, signal)).release();
  }

  /** Invalidates a file and returns whether a copy was dropped. Another machine cannot invalidate a local file. */
  forget(key: string, except: string | null, isSameMachine: boolean): boolean {
    const matches = (file: CacheEntry | CacheSource): boolean =>
      file.key === key && (isSameMachine || !file.isLocal);
    this.singleFlight.invalidate(matches, except);
    const entry = this.directory.find(key);
    if (!entry || !matches(entry) || entry.sha256 === except) return false;
    this.directory.remove(key);
    return true;
  }

  /** Closes the index synchronously, and resolves once the aborted downloads have cleaned up. */
  close(reason: MemCloudError): Promise<void> {
    this.closing.abort(reason);
    this.directory.close();
    return this.singleFlight.settled();
  }

  private current({ key, version }: CacheSource): CacheEntry | undefined {
    this.closing.signal.throwIfAborted();
    const entry = this.directory.find(key);
    if (!entry || version === null || entry.validator === version) return entry;
    this.directory.remove(key);
    return undefined;
  }

  private startFetch(
    source: CacheSource,
    purpose: FetchPurpose,
    work: (request: FetchRequest) => Promise<EntryLease>,
    ...signals: AbortSignal[]
  ): Promise<EntryLease> {
    return this.singleFlight.start(source, purpose, [this.closing.signal, ...signals], (options) => {
      const peers = new PeerClient(this.dependencies.peers, this.service, source.key, options.signal);
      return work({ ...options, source, peers });
    });
  }
}
