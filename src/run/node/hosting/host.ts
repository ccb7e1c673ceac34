import { MemCloudError } from '../../../base/errors.js';
import { MiB } from '../../../base/units.js';
import { MAX_WORKERS_PER_SERVICE } from '../../../protocol/services.js';
import type { InvokeOutcome, InvokeRequest, RunHandlers } from '../cluster/calls.js';
import type { Cluster } from '../cluster/cluster.js';
import { check, type Deployment } from '../model/deployment.js';
import { deploymentsIn, goalOf, version } from '../model/record.js';
import { type HostReport, mayRun } from '../model/report.js';
import type { ServiceConsent } from './consent.js';
import { CrashBackoff } from './crash-backoff.js';
import { HostedWorker, type WorkerOwner, type WorkerResources } from './worker.js';

const MAX_WORKERS_PER_NODE = 256;
/** How many payload bytes a node may hold. The router and the host each count against this limit separately. */
export const MAX_HELD_PAYLOAD_BYTES = 256 * MiB;

export interface HostOptions extends Pick<Cluster, 'catalog' | 'payloads'> {
  readonly self: string;
  readonly budgetBytes: number;
  readonly consent: ServiceConsent;
  readonly resources: WorkerResources;
  /** Sends this node's report to the other members. */
  readonly publish: () => void;
}

export function tooManyPayloads(): MemCloudError {
  return new MemCloudError(
    'OVERLOADED',
    'Too many large payloads are waiting, so the request was not run. Try again.',
  );
}

/** Runs this node's workers. It checks consent and the memory budget itself, whichever member asks for a worker. */
export class Host implements WorkerOwner {
  readonly workers = new Map<string, HostedWorker>();
  private readonly backoff = new CrashBackoff();
  private heldBytes = 0;
  private isClosed = false;

  constructor(private readonly options: HostOptions) {}

  report(): Omit<HostReport, 'serial' | 'backlogs'> {
    const workers = [...this.workers.values()].map((worker) => worker.report());
    const owners = this.isClosed ? [] : this.options.consent.owners();
    return { owners, freeBytes: this.freeBytes, workers, setbacks: this.backoff.all(performance.now()) };
  }

  async invoke(invocation: InvokeRequest): Promise<InvokeOutcome> {
    const { length } = invocation.payload;
    if (this.heldBytes + length > MAX_HELD_PAYLOAD_BYTES) throw tooManyPayloads();
    this.heldBytes += length;
    try {
      return await (this.workers.get(invocation.workerId)?.invoke(invocation) ?? 'GONE');
    } finally {
      this.heldBytes -= length;
    }
  }

  /** Stops the workers whose service has no version or whose owner lost consent, without waiting for the leader. */
  enforce(): void {
    const { catalog } = this.options;
    const wanted = catalog.all().flatMap(({ active, candidate }) => [active?.id, candidate?.id]);
    this.backoff.keepOnly(new Set(wanted), performance.now());
    const owners = this.workers.size > 0 ? this.options.consent.owners() : [];
    for (const worker of this.workers.values()) {
      if (!goalOf(catalog.peek(worker.service))) worker.stop('Stopped: the service has no version to run.');
      else if (!this.accepts(worker.deployment, owners))
        worker.stop('Stopped: its owner is no longer in the pool.');
    }
  }

  /** Fetches the bundles that this node may be asked to run, and deletes those that it will not. */
  tidyBundles(drafts: Iterable<string>): void {
    const { catalog, consent, resources } = this.options;
    const owners = consent.owners();
    const listed = catalog.all().flatMap((record) => deploymentsIn(record).filter((one) => one !== null));
    const running = [...this.workers.values()].map(({ deployment }) => deployment);
    resources.bundles.sweep(new Set([...[...listed, ...running].map(({ id }) => id), ...drafts]));
    for (const deployment of listed)
      if (this.accepts(deployment, owners)) resources.bundles.prefetch(deployment);
  }

  /** Rejects new workers, and drains the existing ones. */
  close(): void {
    this.isClosed = true;
    this.options.publish();
    for (const worker of this.workers.values()) worker.retire();
  }

  handlers(): RunHandlers<'start' | 'retire' | 'invoke' | 'bundle'> {
    const { catalog, payloads, resources, publish } = this.options;
    const find = (service: string, id: string): Deployment | undefined =>
      deploymentsIn(catalog.peek(service)).find(
        (one): one is Deployment => one?.id === id && this.accepts(one),
      );
    return {
      start: ({ record, deploymentId, slot }) => {
        catalog.mergeWire(record);
        const deployment = find(check(version, record, "A service's record").name, deploymentId);
        const isStarted = deployment !== undefined && this.start(deployment, slot);
        publish();
        return isStarted;
      },
      retire: ({ workerId }) => {
        this.workers.get(workerId)?.retire();
        publish();
        return null;
      },
      invoke: async ({ workerId, requestId, payload: wrapped, waitedMs }, from) => {
        const payload = wrapped instanceof Uint8Array ? wrapped : await payloads.unwrap(wrapped, from);
        const outcome = await this.invoke({ workerId, requestId, payload, waitedMs });
        return typeof outcome === 'object' && 'data' in outcome
          ? { format: outcome.format, data: payloads.wrap(outcome.data, from) }
          : outcome;
      },
      bundle: async ({ service, deploymentId }, from) => {
        const deployment = find(service, deploymentId);
        const bytes = deployment && !deployment.local && (await resources.bundles.read(deployment));
        return bytes ? payloads.wrap(bytes, from) : null;
      },
    };
  }

  stateChanged({ state, deployment }: HostedWorker): void {
    if (state === 'ready') this.backoff.started(deployment.id);
    this.options.publish();
  }

  ended({ id, deployment, readyAt }: HostedWorker, failure: string | undefined): void {
    const now = performance.now();
    this.workers.delete(id);
    if (failure !== undefined) {
      const waitMs = this.backoff.note(deployment.id, failure, readyAt && now - readyAt, now);
      setTimeout(this.options.publish, waitMs + 1).unref();
    }
    this.options.publish();
  }

  private get freeBytes(): number {
    if (this.workers.size >= MAX_WORKERS_PER_NODE) return 0;
    const reserved = [...this.workers.values()].map(({ deployment }) => deployment.spec.memoryBytes);
    return reserved.reduce((free, bytes) => free - bytes, this.options.budgetBytes);
  }

  private accepts(deployment: Deployment, owners = this.options.consent.owners()): boolean {
    return mayRun(this.options.self, owners, deployment);
  }

  private start(deployment: Deployment, slot: number): boolean {
    const isSlot = Number.isInteger(slot) && slot >= 0 && slot < MAX_WORKERS_PER_SERVICE;
    const isTaken = [...this.workers.values()].some(
      (worker) =>
        worker.deployment.id === deployment.id && worker.slot === slot && worker.state !== 'draining',
    );
    if (!isSlot || isTaken || this.isClosed || this.freeBytes < deployment.spec.memoryBytes) return false;
    const worker = new HostedWorker(deployment, slot, this.options.resources, this);
    this.workers.set(worker.id, worker);
    return true;
  }
}
