import { type Deferred, deferred } from '../../../base/async.js';
import { MemCloudError } from '../../../base/errors.js';
import { type PermitWaiter, Semaphore } from '../../../base/semaphore.js';
import { formatDuration, MINUTE } from '../../../base/units.js';
import { MAX_ERROR_LENGTH, MAX_RESULT_BYTES, type ServiceSpec } from '../../../protocol/services.js';
import { MAX_QUEUE_LIMIT } from '../../handler/declaration.js';
import type { FromWorker, ToWorker } from '../../worker/protocol.js';
import type { InvokeOutcome, InvokeRequest, RerouteReason } from '../cluster/calls.js';

/** How long a request may wait for a worker before it fails. */
export const MAX_QUEUE_WAIT_MS = 10 * MINUTE;

interface Task extends PermitWaiter {
  readonly invocation: InvokeRequest;
  readonly outcome: Deferred<InvokeOutcome>;
  /** When the request began to wait or, once it has started, when it began to run. */
  since: number;
  /** Whether the caller has been sent a timeout. The request keeps its permit until the handler ends. */
  isOverdue: boolean;
}

export interface RequestQueueOwner {
  send(message: ToWorker): void;
  failed(requestId: string, message: string): void;
}

export function queueIsFull({ name, queueLimit }: ServiceSpec): MemCloudError {
  return new MemCloudError(
    'OVERLOADED',
    `${name} has a full queue (queueLimit is ${queueLimit}), so the request was not run. Try again, submit it, or add workers with \`memrun scale\`.`,
  );
}

export function waitedTooLong({ name }: ServiceSpec): MemCloudError {
  const wait = formatDuration(MAX_QUEUE_WAIT_MS);
  return new MemCloudError(
    'OVERLOADED',
    `No worker of ${name} came free in ${wait}, so the request was not run.`,
  );
}

/** One worker's requests. At most `concurrency` of them run at once, and the rest wait in a bounded queue. */
export class RequestQueue {
  served = 0;
  /** The highest number of running and queued requests since the runtime's tick last reset this field. */
  peakLoad = 0;
  private readonly running = new Map<number, Task>();
  private readonly semaphore: Semaphore<Task>;
  private count = 0;

  constructor(
    private readonly spec: ServiceSpec,
    private readonly owner: RequestQueueOwner,
  ) {
    this.semaphore = new Semaphore(spec.concurrency);
  }

  get inFlight(): number {
    return this.running.size;
  }

  get queued(): number {
    return this.semaphore.waiting.length;
  }

  get oldestMs(): number {
    const [oldest] = this.semaphore.waiting;
    return oldest ? Math.round(performance.now() - oldest.since) : 0;
  }

  enqueue(invocation: InvokeRequest): Promise<InvokeOutcome> {
    const limit = invocation.waitedMs === null ? this.spec.queueLimit : 2 * MAX_QUEUE_LIMIT;
    if (this.queued >= limit + this.semaphore.available) throw queueIsFull(this.spec);
    const since = performance.now() - (invocation.waitedMs ?? 0);
    const onPermit = (): void => this.start(task);
    const task = { invocation, outcome: deferred<InvokeOutcome>(), since, isOverdue: false, onPermit };
    this.semaphore.enqueue(task);
    this.peakLoad = Math.max(this.peakLoad, this.inFlight + this.queued);
    return task.outcome.promise;
  }

  finish(answer: Extract<FromWorker, { type: 'result' | 'error' }>, mayStartNext: boolean): void {
    const task = this.running.get(answer.id);
    if (!task) return;
    if (answer.type === 'error') {
      const message = answer.message.slice(0, MAX_ERROR_LENGTH);
      this.owner.failed(task.invocation.requestId, message);
      const code = answer.code === 'TOO_LARGE' ? answer.code : 'HANDLER_FAILED';
      task.outcome.reject(new MemCloudError(code, message));
    } else if (answer.data instanceof Uint8Array && answer.data.length <= MAX_RESULT_BYTES) {
      task.outcome.resolve({ format: answer.format === 'bytes' ? 'bytes' : 'json', data: answer.data });
    } else {
      throw new Error('a result is not bytes, or is too large');
    }
    this.running.delete(answer.id);
    this.served++;
    if (mayStartNext) this.resume();
    else this.pause();
    this.semaphore.release();
  }

  /**
   * Starts no more requests until the worker answers one or `resume` is called. The worker may be in a busy loop, and a
   * queued request can still be rerouted, unlike one that the worker has been sent.
   */
  pause(): void {
    this.semaphore.pause();
  }

  resume(): void {
    this.semaphore.resume();
  }

  /** Fails the requests that have timed out. Returns how long each handler that is still running has been overdue. */
  expire(): number[] {
    const { spec } = this;
    const now = performance.now();
    for (let oldest; this.oldestMs > MAX_QUEUE_WAIT_MS && (oldest = this.semaphore.waiting[0]);) {
      this.semaphore.cancel(oldest);
      oldest.outcome.reject(waitedTooLong(spec));
    }
    const overdueMs: number[] = [];
    for (const [id, task] of this.running) {
      if (now - task.since < spec.timeoutMs) break;
      overdueMs.push(now - task.since - spec.timeoutMs);
      if (task.isOverdue) continue;
      task.isOverdue = true;
      this.pause();
      const message = `The handler of ${spec.name} did not finish within its timeoutSeconds, ${formatDuration(spec.timeoutMs)}.`;
      this.owner.send({ type: 'abort', id });
      this.owner.failed(task.invocation.requestId, message);
      task.outcome.reject(new MemCloudError('TIMEOUT', message));
    }
    return overdueMs;
  }

  /** Returns the queued requests to their routers, to be routed again. */
  returnQueued(why: RerouteReason): void {
    for (const { outcome } of this.semaphore.cancelAll()) outcome.resolve(why);
  }

  /** Settles every request because the worker has ended. The queue is not used again. */
  interrupt(cause: string): void {
    for (const { outcome } of this.running.values()) outcome.resolve({ interrupted: cause });
    this.running.clear();
    this.returnQueued('GONE');
  }

  private start(task: Task): void {
    const { requestId, payload } = task.invocation;
    const id = (this.count = (this.count + 1) >>> 0);
    task.since = performance.now();
    this.running.set(id, task);
    this.owner.send({ type: 'request', id, requestId, payload });
  }
}
