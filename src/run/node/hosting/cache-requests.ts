import { MemCloudError, messageOf } from '../../../base/errors.js';
import type { Caches } from '../../../cache/caches.js';
import type { CacheSettings, Lease } from '../../../cache/model/contract.js';
import type { FromWorker, ToWorker } from '../../worker/protocol.js';

const MAX_LEASES_PER_WORKER = 65_536;

export type CacheRequest = Extract<FromWorker, { type: 'fetch' | 'release' | 'upload' }>;

/** Serves one worker's downloads and uploads, and releases the worker's file leases when it ends. */
export class CacheRequests {
  /** Keyed by `ask`, the worker's number for a request. The value is undefined while the request is in progress. */
  private readonly leases = new Map<number, Lease | undefined>();

  constructor(
    private readonly caches: Caches,
    private readonly settings: CacheSettings,
    private readonly send: (message: ToWorker) => void,
    private readonly onFetched: (url: string) => void,
  ) {}

  handle(request: CacheRequest): void {
    const { ask } = request;
    if (request.type === 'release') return this.release(ask);
    this.run(request).then(
      (path) => this.send({ type: 'granted', ask, path }),
      (error: unknown) => {
        this.release(ask);
        const code = error instanceof MemCloudError ? error.code : 'UNAVAILABLE';
        this.send({ type: 'refused', ask, code, message: messageOf(error) });
      },
    );
  }

  end(): void {
    for (const ask of this.leases.keys()) this.release(ask);
  }

  private async run(request: Exclude<CacheRequest, { type: 'release' }>): Promise<string | null> {
    const { ask, url } = request;
    if (this.leases.size >= MAX_LEASES_PER_WORKER)
      throw new MemCloudError(
        'OVERLOADED',
        `A worker may have ${MAX_LEASES_PER_WORKER} files in use at once.`,
      );
    this.release(ask);
    this.leases.set(ask, undefined);
    if (request.type === 'upload') {
      await this.caches.upload(this.settings, url, request.data);
      this.release(ask);
      return null;
    }
    const lease = await this.caches.fetch(this.settings, url, { refresh: request.refresh });
    if (this.leases.has(ask)) this.leases.set(ask, lease);
    else lease.release();
    this.onFetched(url);
    return lease.path;
  }

  private release(ask: number): void {
    this.leases.get(ask)?.release();
    this.leases.delete(ask);
  }
}
