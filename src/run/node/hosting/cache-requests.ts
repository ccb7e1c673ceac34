import { MemCloudError, messageOf } from '../../../base/errors.js';
import type { Caches } from '../../../cache/caches.js';
import type { Lease, Tenant } from '../../../cache/model/contract.js';
import type { FromWorker, ToWorker } from '../../worker/protocol.js';

const MAX_LEASES_PER_WORKER = 65_536;

export type Errand = Extract<FromWorker, { type: 'fetch' | 'release' | 'upload' }>;

/** What the node does for one worker: downloads and uploads. The worker's leases end with it. */
export class Errands {
  /** An ask that is under way has no lease yet. */
  private readonly asks = new Map<number, Lease | undefined>();

  constructor(
    private readonly caches: Caches,
    private readonly tenant: Tenant,
    private readonly send: (message: ToWorker) => void,
    private readonly onFetched: (url: string) => void,
  ) {}

  take(errand: Errand): void {
    const { ask } = errand;
    if (errand.type === 'release') return this.release(ask);
    this.run(errand).then(
      (path) => this.send({ type: 'granted', ask, path }),
      (error: unknown) => {
        this.release(ask);
        const code = error instanceof MemCloudError ? error.code : 'UNAVAILABLE';
        this.send({ type: 'refused', ask, code, message: messageOf(error) });
      },
    );
  }

  end(): void {
    for (const ask of this.asks.keys()) this.release(ask);
  }

  private async run(errand: Exclude<Errand, { type: 'release' }>): Promise<string | null> {
    const { ask, url } = errand;
    if (this.asks.size >= MAX_LEASES_PER_WORKER)
      throw new MemCloudError(
        'OVERLOADED',
        `A worker may have ${MAX_LEASES_PER_WORKER} files in use at once.`,
      );
    this.release(ask);
    this.asks.set(ask, undefined);
    if (errand.type === 'upload') {
      await this.caches.upload(this.tenant, url, errand.data);
      this.release(ask);
      return null;
    }
    const lease = await this.caches.fetch(this.tenant, url, { refresh: errand.refresh });
    if (this.asks.has(ask)) this.asks.set(ask, lease);
    else lease.release();
    this.onFetched(url);
    return lease.path;
  }

  private release(ask: number): void {
    this.asks.get(ask)?.release();
    this.asks.delete(ask);
  }
}
