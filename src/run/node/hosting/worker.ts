import { abortable, deferred } from '../../../base/async.js';
import { messageOf } from '../../../base/errors.js';
import { formatDuration, MINUTE, SECOND } from '../../../base/units.js';
import type { Caches } from '../../../cache/caches.js';
import type { WorkerState } from '../../../protocol/services.js';
import { type FromWorker, WORKER_HEARTBEAT_MS } from '../../worker/protocol.js';
import type { InvokeOutcome, InvokeRequest } from '../cluster/calls.js';
import { type Deployment, newId } from '../model/deployment.js';
import type { WorkerReport } from '../model/report.js';
import type { Bundles } from './bundles.js';
import { CacheRequests } from './cache-requests.js';
import type { LogBuffer, LogSource } from './log-buffer.js';
import { RequestQueue } from './request-queue.js';
import type { Warming } from './warming.js';
import { WorkerProcess } from './worker-process.js';

/** How long a worker may take to load its module and run its init handler. */
const INIT_TIMEOUT_MS = 10 * MINUTE;
/** How often a worker's memory and timeouts are checked while it is busy, and while it is idle. */
const BUSY_WATCH_MS = 50;
const IDLE_WATCH_MS = 500;
/** A worker is killed if a handler is ABORT_GRACE_MS past its timeout and no heartbeat came for WORKER_SILENCE_MS. */
const ABORT_GRACE_MS = 1 * SECOND;
const WORKER_SILENCE_MS = 3 * WORKER_HEARTBEAT_MS;

export interface WorkerResources {
  readonly socket: string;
  readonly bundles: Bundles;
  readonly caches: Caches;
  readonly warming: Warming;
  readonly logs: LogBuffer;
}

export interface WorkerOwner {
  stateChanged(worker: HostedWorker): void;
  /** `failure` is set if the worker ended without being told to. */
  ended(worker: HostedWorker, failure: string | undefined): void;
}

/** Manages one worker on this node, from the installation of its code to the exit of its process. */
export class HostedWorker {
  readonly id = `worker-${newId().slice(0, 8)}`;
  readonly queue: RequestQueue;
  state: WorkerState = 'installing';
  /** When the worker became ready, by `performance.now`. */
  readyAt: number | undefined;
  private readonly startedAt = Date.now();
  private process: WorkerProcess | undefined;
  private cacheRequests: CacheRequests | undefined;
  private readonly initialised = deferred();
  private readonly stopping = new AbortController();
  private watch: { timer: NodeJS.Timeout; periodMs: number } | undefined;
  /** The time without a heartbeat. It grows only by this node's checks, so a stalled node does not blame the worker. */
  private silentMs = 0;

  constructor(
    readonly deployment: Deployment,
    readonly slot: number,
    private readonly resources: WorkerResources,
    private readonly owner: WorkerOwner,
  ) {
    this.queue = new RequestQueue(deployment.spec, {
      send: (message) => this.process?.send(message),
      failed: (requestId, message) => this.log({ stream: 'system', requestId }, message),
    });
    void this.run()
      .catch(messageOf)
      .then((cause) => this.end(cause));
  }

  get service(): string {
    return this.deployment.spec.name;
  }

  invoke(invocation: InvokeRequest): Promise<InvokeOutcome> | 'GONE' {
    if (this.state !== 'ready' || this.process?.isEnding) return 'GONE';
    if (this.watch?.periodMs !== BUSY_WATCH_MS) this.watchIn(BUSY_WATCH_MS);
    return this.queue.enqueue(invocation);
  }

  /** Drains the worker: it accepts no more requests, and stops once its running requests have ended. */
  retire(): void {
    if (this.state === 'draining') return;
    this.queue.returnQueued('GONE');
    this.enter('draining');
    if (this.queue.inFlight === 0) this.stop();
  }

  stop(cause = 'Stopped.'): void {
    this.stopping.abort(new Error(cause));
    this.process?.kill(cause);
    this.retire();
  }

  report(): WorkerReport {
    const { id, service, slot, state, startedAt, deployment, queue, process } = this;
    const { inFlight, queued, served, peakLoad, oldestMs } = queue;
    return {
      ...{ id, service, deploymentId: deployment.id, slot, state, startedAt },
      ...{ inFlight, queued, served, peakLoad, oldestMs },
      memoryBytes: deployment.spec.memoryBytes,
      pid: process?.pid ?? null,
      rssBytes: process?.rssBytes ?? 0,
      heartbeatAgeMs: process?.heardAt === undefined ? null : Math.round(performance.now() - process.heardAt),
    };
  }

  /** Installs the code and runs the process. Resolves with the reason why the worker ended. */
  private async run(): Promise<string> {
    const { id: workerId, service, slot, deployment } = this;
    const { bundles, caches, warming, socket } = this.resources;
    const { signal } = this.stopping;
    const program = await abortable(bundles.prepare(deployment), signal);
    signal.throwIfAborted();
    const settings = { service, diskBytes: deployment.spec.diskBytes, env: program.env };
    const process = (this.process = new WorkerProcess(
      { program, purpose: 'serve', workerId, service, socket, memoryBytes: deployment.spec.memoryBytes },
      { message: (message) => this.receive(message), log: (source, text) => this.log(source, text) },
    ));
    this.cacheRequests = new CacheRequests(
      caches,
      settings,
      (message) => process.send(message),
      (url) => warming.touch(service, slot, url),
    );
    this.enter('starting');
    this.watchIn(BUSY_WATCH_MS);

    const late = `The init handler did not finish within ${formatDuration(INIT_TIMEOUT_MS)}.`;
    const timer = setTimeout(() => process.kill(late), INIT_TIMEOUT_MS);
    void Promise.allSettled([this.initialised.promise, warming.warm(settings, slot, signal)]).then(() => {
      clearTimeout(timer);
      process.enforceMemory();
      if (this.state !== 'starting' || process.isEnding) return;
      this.readyAt = performance.now();
      this.log({ stream: 'system' }, `Ready, on deployment ${deployment.id}.`);
      this.enter('ready');
    });
    return process.ended.finally(() => clearTimeout(timer));
  }

  private receive(message: FromWorker): void {
    switch (message.type) {
      case 'ready':
        return this.initialised.resolve();
      case 'heartbeat':
        if (!this.process?.isEnding) this.queue.resume();
        return;
      case 'result':
      case 'error':
        this.queue.finish(message, !this.process?.isEnding);
        if (this.state === 'draining' && this.queue.inFlight === 0) this.stop();
        return;
      case 'fetch':
      case 'release':
      case 'upload':
        return this.cacheRequests?.handle(message);
      default:
    }
  }

  private watchIn(periodMs: number): void {
    clearTimeout(this.watch?.timer);
    // `setImmediate` runs after sockets are read, so the check sees the replies that arrived while this node stalled.
    const timer = setTimeout(
      () => setImmediate(() => this.watch?.timer === timer && this.check(periodMs)),
      periodMs,
    );
    this.watch = { periodMs, timer };
  }

  private check(elapsedMs: number): void {
    const { process, queue } = this;
    if (!process) return;
    process.enforceMemory();
    this.silentMs = Math.min(this.silentMs + elapsedMs, performance.now() - (process.heardAt ?? 0));
    if (this.silentMs >= WORKER_SILENCE_MS) queue.pause();
    const overdueMs = queue.expire();
    const stuck = overdueMs.filter((ms) => ms >= ABORT_GRACE_MS).length;
    if (stuck > 0 && this.silentMs >= WORKER_SILENCE_MS) {
      process.kill('The worker was killed: a handler kept it busy past timeoutSeconds.');
    } else if (this.state === 'draining' && stuck === queue.inFlight) {
      this.stop();
    } else if (this.state === 'ready' && 2 * stuck >= this.deployment.spec.concurrency) {
      this.log(
        { stream: 'system' },
        'Being replaced: handlers that timed out and ignore ctx.signal hold half of its places.',
      );
      this.retire();
    }
    this.watchIn(this.state !== 'ready' || queue.peakLoad > 0 ? BUSY_WATCH_MS : IDLE_WATCH_MS);
  }

  private enter(state: WorkerState): void {
    this.state = state;
    this.owner.stateChanged(this);
  }

  private end(cause: string): void {
    const wasExpected = this.state === 'draining';
    this.state = 'draining';
    clearTimeout(this.watch?.timer);
    this.watch = undefined;
    this.stopping.abort();
    this.cacheRequests?.end();
    this.log({ stream: 'system' }, cause);
    this.queue.interrupt(cause);
    this.owner.ended(this, wasExpected ? undefined : cause);
  }

  private log(source: LogSource, text: string): void {
    this.resources.logs.add(this.service, { ...source, workerId: this.id }, text);
  }
}
