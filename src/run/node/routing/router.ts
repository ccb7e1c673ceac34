import { MemCloudError, tooLarge } from '../../../base/errors.js';
import { formatSize, SECOND } from '../../../base/units.js';
import { LinkLost } from '../../../p2p/rpc/network.js';
import { type HandlerResult, MAX_PAYLOAD_BYTES } from '../../../protocol/services.js';
import type { InvokeOutcome, InvokeRequest } from '../cluster/calls.js';
import type { Cluster } from '../cluster/cluster.js';
import type { RegisteredWorker } from '../cluster/worker-registry.js';
import { obstacleTo } from '../deploy/status.js';
import { type Host, MAX_HELD_PAYLOAD_BYTES, tooManyPayloads } from '../hosting/host.js';
import { MAX_QUEUE_WAIT_MS, queueIsFull, waitedTooLong } from '../hosting/request-queue.js';
import type { Deployment } from '../model/deployment.js';
import type { ServiceBacklog } from '../model/report.js';
import { leastBusyWorker, partitionFor, serving, stickyWorker } from './routes.js';

/** How long a request waits before it fails because no worker can be started for its service. */
const NO_WORKER_GRACE_MS = 5 * SECOND;

/** The worker died, or its member became unreachable, while it had the request. */
export class Interruption extends MemCloudError {}

/** The request reached no worker. */
export class NotRun extends MemCloudError {}

export interface RouterOptions extends Omit<Cluster, 'storage'> {
  readonly host: Host;
}

/** Routes each request to a worker. A request is sent again only if it is known not to have started. */
export class RequestRouter {
  /** Called when an admitted request, or one attempt at a job, ends. */
  onEnded: ((service: string, ms: number, hasFailed: boolean) => void) | undefined;
  private readonly routes = new Map<string, RegisteredWorker[]>();
  private routedAt = -1;
  /** How many requests this node has outstanding on each remote worker. */
  private readonly outstanding = new Map<string, number>();
  /** By service, the requests that have no worker to go to yet. */
  private readonly waiting = new Map<string, Set<{ since: number }>>();
  /** For each local worker, the IDs of its service's workers at the last `rebalanceQueues`. */
  private lastRoutes = new Map<string, string>();
  private heldBytes = 0;

  constructor(private readonly options: RouterOptions) {}

  get isIdle(): boolean {
    return this.heldBytes === 0;
  }

  /** Returns the partition of the request's sticky key, if it has one. Throws for a request that could never run. */
  admit(service: string, payload: Uint8Array): number | undefined {
    if (payload.length > MAX_PAYLOAD_BYTES) {
      const limit = formatSize(MAX_PAYLOAD_BYTES);
      throw tooLarge(`A payload may hold ${limit}. Store the data in the pool, and send its key.`);
    }
    return partitionFor(this.versionOf(service).spec.stickyKey, payload);
  }

  async invoke(service: string, requestId: string, payload: Uint8Array): Promise<HandlerResult> {
    const partition = this.admit(service, payload);
    if (this.heldBytes + payload.length > MAX_HELD_PAYLOAD_BYTES) throw tooManyPayloads();
    const since = performance.now();
    let gone: string[] = [];
    let hasFailed = false;
    this.heldBytes += payload.length;
    try {
      for (let isNew = true; ; isNew = false) {
        const pick = (): RegisteredWorker | undefined => this.pick(service, partition, gone);
        const available = pick();
        const worker = available ?? (await this.waitForWorker(service, pick, since, isNew));
        const waitedMs = isNew && available ? null : Math.round(performance.now() - since);
        const outcome = await this.deliver(worker, { workerId: worker.id, requestId, payload, waitedMs });
        if (outcome === 'GONE') gone = [...gone, worker.id];
        if (typeof outcome === 'string') continue;
        if ('data' in outcome) return outcome;
        throw new Interruption(
          'HANDLER_FAILED',
          `${this.describe(worker)} died while it had the request, which may have run in part.\n${outcome.interrupted}`,
        );
      }
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      this.heldBytes -= payload.length;
      this.onEnded?.(service, performance.now() - since, hasFailed);
    }
  }

  workersOf(service: string): RegisteredWorker[] {
    const { changes, registry, catalog } = this.options;
    if (this.routedAt !== changes.count) this.routes.clear();
    this.routedAt = changes.count;
    let workers = this.routes.get(service);
    if (!workers)
      this.routes.set(service, (workers = serving(registry.workers(service), catalog.peek(service).active)));
    return workers;
  }

  backlogs(): ServiceBacklog[] {
    return [...this.waiting].map(([service, waiters]) => {
      const [{ since } = { since: performance.now() }] = waiters;
      return { service, depth: waiters.size, oldestMs: Math.round(performance.now() - since) };
    });
  }

  /** Reroutes queued requests if they might now go to another worker, for example because one was added. */
  rebalanceQueues(): void {
    const before = this.lastRoutes;
    this.lastRoutes = new Map();
    for (const { id, service, queue, deployment } of this.options.host.workers.values()) {
      const workers = this.workersOf(service);
      const routes = workers.map((worker) => worker.id).join();
      this.lastRoutes.set(id, routes);
      const { stickyKey, concurrency } = deployment.spec;
      const anotherIsFree =
        stickyKey.length === 0 && workers.some((worker) => this.loadOf(worker) < concurrency);
      if (queue.queued > 0 && (anotherIsFree || routes !== before.get(id))) queue.returnQueued('AGAIN');
    }
  }

  private versionOf(service: string): Deployment {
    const { active, candidate, failure } = this.options.catalog.get(service);
    const version = active ?? candidate;
    if (version) return version;
    throw new NotRun(
      'UNAVAILABLE',
      `${service} has no version that works. Its deploy failed:\n${failure?.error ?? ''}`,
    );
  }

  private pick(
    service: string,
    partition: number | undefined,
    gone: readonly string[],
  ): RegisteredWorker | undefined {
    const all = this.workersOf(service);
    const workers = gone.length === 0 ? all : all.filter(({ id }) => !gone.includes(id));
    return partition === undefined
      ? leastBusyWorker(workers, this.options.peers.self, (worker) => this.loadOf(worker))
      : stickyWorker(partition, workers);
  }

  private loadOf({ id, inFlight, queued }: RegisteredWorker): number {
    const queue = this.options.host.workers.get(id)?.queue;
    return queue ? queue.inFlight + queue.queued : Math.max(inFlight + queued, this.outstanding.get(id) ?? 0);
  }

  private async waitForWorker(
    service: string,
    pick: () => RegisteredWorker | undefined,
    since: number,
    isNew: boolean,
  ): Promise<RegisteredWorker> {
    const { registry, changes } = this.options;
    const { spec } = this.versionOf(service);
    const waiters = this.waiting.get(service) ?? new Set();
    if (isNew && waiters.size >= spec.concurrency + spec.queueLimit) throw queueIsFull(spec);
    const waiter = { since };
    const strandedAt = performance.now();
    this.waiting.set(service, waiters.add(waiter));
    if (waiters.size === 1) registry.publish(); // The report makes the leader start a worker.
    try {
      for (;;) {
        await changes.next();
        const worker = pick();
        if (worker) return worker;
        const version = this.versionOf(service);
        const now = performance.now();
        if (now - since > MAX_QUEUE_WAIT_MS) throw waitedTooLong(spec);
        const obstacle = now - strandedAt > NO_WORKER_GRACE_MS && obstacleTo(version, registry);
        if (obstacle)
          throw new NotRun(
            'UNAVAILABLE',
            `${service} has no worker, so the request was not run.\n${obstacle}`,
          );
      }
    } finally {
      waiters.delete(waiter);
      if (waiters.size === 0) this.waiting.delete(service);
    }
  }

  private deliver(worker: RegisteredWorker, invocation: InvokeRequest): Promise<InvokeOutcome> {
    const { host, peers } = this.options;
    return worker.node === peers.self ? host.invoke(invocation) : this.send(worker, invocation);
  }

  private async send(worker: RegisteredWorker, invocation: InvokeRequest): Promise<InvokeOutcome> {
    const { peers, payloads } = this.options;
    const { id, node } = worker;
    const payload = payloads.wrap(invocation.payload, node);
    this.outstanding.set(id, (this.outstanding.get(id) ?? 0) + 1);
    try {
      const outcome = await peers.call(node, 'invoke', { ...invocation, payload });
      if (typeof outcome === 'string' || !('data' in outcome)) return outcome;
      return { format: outcome.format, data: await payloads.unwrap(outcome.data, node) };
    } catch (error) {
      if (!(error instanceof LinkLost)) throw error;
      throw new Interruption(
        'UNAVAILABLE',
        `${this.describe(worker)} went out of reach while it had the request, which may or may not have run.`,
      );
    } finally {
      payloads.withdraw(payload);
      const left = (this.outstanding.get(id) ?? 0) - 1;
      if (left > 0) this.outstanding.set(id, left);
      else this.outstanding.delete(id);
    }
  }

  private describe({ id, node }: RegisteredWorker): string {
    return `${id} on ${this.options.peers.network.nameOf(node)}`;
  }
}
