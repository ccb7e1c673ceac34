import { ignore } from '../base/async.js';
import { badRequest, MemCloudError, messageOf, notFound, unavailable } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { Folders } from './disk/folders.js';
import type { CachePeers, CacheSettings, Lease } from './model/contract.js';
import { sharedController, TRANSFER_TIMEOUT_MS, within } from './model/timeouts.js';
import { Origins } from './origins/origins.js';
import type { Env } from './origins/s3.js';
import { isS3, redacted, resolveSource, s3Source } from './origins/source.js';
import { PeerClient } from './peers/peer-client.js';
import { PeerServer } from './peers/peer-server.js';
import { type CacheDependencies, type CacheUsage, ServiceCache } from './service-cache.js';

/** How many rounds of invalidation a refresh or an upload sends to peers while it keeps finding stale copies. */
const MAX_FORGET_ROUNDS = 3;

export interface CachesOptions {
  /** The root folder of the caches. No other process may use it. */
  readonly folder: string;
  /** The process's environment, which supplies the `AWS_*` settings that a service does not declare. */
  readonly env: Env;
  readonly log: Log;
  readonly peers?: CachePeers;
}

const NO_PEERS: CachePeers = {
  self: '',
  rank: () => [],
  call: () => Promise.reject(unavailable('This cache has no neighbours.')),
};

/** The disk caches of all the services on one node. It touches no disk until it is used. */
export class Caches {
  private readonly open = new Map<string, ServiceCache>();
  private readonly closing = sharedController();
  private readonly env: Env;
  private readonly folders: Folders;
  private readonly server: PeerServer;
  private readonly dependencies: CacheDependencies;

  constructor({ folder, env, log, peers = NO_PEERS }: CachesOptions) {
    this.env = env;
    this.folders = new Folders(folder, log);
    this.server = new PeerServer(peers.self, (service) => this.existing(service));
    const forgetEverywhere = this.forgetEverywhere.bind(this);
    this.dependencies = { origins: new Origins(), peers, log, forgetEverywhere };
  }

  /** Returns a lease on the URL's file. `refresh` revalidates it at the origin and drops peers' stale copies. */
  async fetch(settings: CacheSettings, url: string, options: { refresh?: boolean } = {}): Promise<Lease> {
    const source = await resolveSource(url, [settings.env, this.env]);
    const cache = this.cacheFor(settings);
    return options.refresh ? cache.refresh(source) : cache.fetch(source);
  }

  /** Copies as many of `urls` as it can from peers, never from origins. List the hottest first. It never rejects. */
  async warm(settings: CacheSettings, urls: readonly string[], signal: AbortSignal): Promise<void> {
    const hotter = new Set<string>();
    try {
      const cache = this.cacheFor(settings);
      for (const url of urls) {
        const source = await resolveSource(url, [settings.env, this.env]).catch(ignore);
        if (signal.aborted || this.open.get(settings.service) !== cache) break;
        if (!source) continue;
        await cache.warm(source, hotter, signal).catch(ignore);
        hotter.add(source.key);
      }
      // The hottest files were stored first, so touch them in reverse to make them the last to be evicted.
      for (const key of [...hotter].reverse()) this.open.get(settings.service)?.directory.find(key);
    } catch (error) {
      this.dependencies.log.warn(`The cache of ${settings.service} was not warmed: ${messageOf(error)}`);
    }
  }

  /** Writes an S3 object, and drops the service's cached copies of it. */
  async upload(settings: CacheSettings, url: string, data: Uint8Array): Promise<void> {
    if (!isS3(url)) throw badRequest(`${redacted(url)} cannot be uploaded to. Use an s3://bucket/key URL.`);
    const source = s3Source(url, [settings.env, this.env]);
    try {
      await within(`Uploading ${source.shown}`, TRANSFER_TIMEOUT_MS, [this.closing.signal], (signal) =>
        this.dependencies.origins.upload(source, data, signal),
      );
    } finally {
      // An upload that failed may still have reached the origin.
      await this.forgetEverywhere(settings.service, source.key, null);
    }
  }

  /** Answers a peer's call. The method names start with `cache.`. */
  answer(from: string, method: string, args: unknown): unknown {
    return this.server.dispatcher.dispatch(from, method, args);
  }

  unlinked(id: string): void {
    this.server.unlinked(id);
  }

  /** Removes a service's cache, leased files included, and fails its downloads. */
  drop(service: string): void {
    const idle = this.open.get(service)?.close(notFound(`${service} was deleted.`));
    this.open.delete(service);
    this.folders.drop(service, idle);
  }

  usage(service: string): CacheUsage {
    const unused = { entries: 0, bytes: 0, hits: 0, originFetches: 0, peerFetches: 0 };
    return this.existing(service)?.usage() ?? unused;
  }

  async close(): Promise<void> {
    const reason = unavailable('The node is stopping. Try again once it is back.');
    this.closing.abort(reason);
    const idle = [...this.open.values()].map((cache) => cache.close(reason));
    this.open.clear();
    await Promise.all([...idle, this.dependencies.origins.close(), this.folders.settled()]);
  }

  /** Repeats while a round finds copies, since a node can copy the file again from one that is not yet invalidated. */
  private async forgetEverywhere(service: string, key: string, except: string | null): Promise<void> {
    const peers = new PeerClient(this.dependencies.peers, service, key, this.closing.signal);
    for (let round = 0; round < MAX_FORGET_ROUNDS; round++) {
      const foundHere = this.existing(service)?.forget(key, except, true);
      if (!(await peers.forget(except)) && !foundHere) return;
    }
  }

  private cacheFor({ service, diskBytes }: CacheSettings): ServiceCache {
    this.closing.signal.throwIfAborted();
    const cache = this.open.get(service) ?? this.load(service);
    cache.directory.resize(diskBytes);
    return cache;
  }

  /** Returns the service's cache if it is open or on disk. It never creates one. */
  private existing(service: string): ServiceCache | undefined {
    if (this.closing.signal.aborted) return undefined;
    return this.open.get(service) ?? (this.folders.has(service) ? this.load(service) : undefined);
  }

  private load(service: string): ServiceCache {
    const folder = this.folders.pathOf(service);
    this.folders.sweepOnce();
    try {
      const cache = new ServiceCache(service, folder, this.dependencies);
      this.open.set(service, cache);
      return cache;
    } catch (cause) {
      if (cause instanceof MemCloudError) throw cause;
      const message = `The cache of ${service} cannot be opened: ${messageOf(cause)}. Check that ${folder} is writable.`;
      throw unavailable(message, { cause });
    }
  }
}
