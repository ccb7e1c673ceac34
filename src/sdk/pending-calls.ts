import { deferred, type Deferred } from '../base/async.js';
import { MAX_TIMER_MS } from '../base/clock.js';
import { MemCloudError } from '../base/errors.js';
import { formatDuration } from '../base/units.js';
import type { Reply } from '../protocol/replies.js';

interface Call {
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
  /** The call's sequence number. Unlike a rid, it is never reused. */
  readonly number: number;
  readonly deadline: number;
  /** False once it has timed out or been abandoned. It keeps its rid, because its reply may still come. */
  isWaiting: boolean;
}

/**
 * The calls that await a reply, by `rid`. A rid is an index into an array and is reused, because at this rate of
 * insertion and deletion a Map costs more in garbage collection than the rest of a call.
 */
export class PendingCalls {
  made = 0;
  private readonly calls: (Call | undefined)[] = [];
  private readonly freeRids: number[] = [];
  private waiting = 0;
  private timer: NodeJS.Timeout | undefined;
  private idle: Deferred<void> | undefined;

  /** @param onBusy Told when the first call starts to wait, and when the last has ended. */
  constructor(
    private readonly timeoutMs: number,
    private readonly onBusy: (isBusy: boolean) => void,
  ) {}

  get size(): number {
    return this.calls.length - this.freeRids.length;
  }

  get isBusy(): boolean {
    return this.waiting > 0;
  }

  /** The rid that `add` will use. */
  get nextRid(): number {
    return this.freeRids.at(-1) ?? this.calls.length;
  }

  add(resolve: Call['resolve'], reject: Call['reject']): void {
    const deadline = performance.now() + this.timeoutMs;
    const rid = this.freeRids.pop() ?? this.calls.length;
    this.calls[rid] = { resolve, reject, number: ++this.made, deadline, isWaiting: true };
    this.timer ??= this.watch(this.timeoutMs);
    if (this.waiting++ === 0) this.onBusy(true);
  }

  resolve(rid: number, reply: Reply): void {
    this.take(rid)?.resolve(reply);
  }

  /** Stops waiting for a call, if it still has this rid. */
  abandon(rid: number, number: number): void {
    const call = this.calls[rid];
    if (call?.number === number) this.stopWaiting(call);
  }

  /** Rejects every call whose sequence number is at most `number`. */
  rejectUpTo(number: number, error: unknown): void {
    this.calls.forEach((call, rid) => {
      if (call && call.number <= number) this.take(rid)?.reject(error);
    });
  }

  async untilIdle(): Promise<void> {
    if (this.isBusy) await (this.idle ??= deferred()).promise;
  }

  private take(rid: number): Call | undefined {
    const call = this.calls[rid];
    if (!call) return undefined;
    this.calls[rid] = undefined;
    this.freeRids.push(rid);
    this.stopWaiting(call);
    return call;
  }

  private stopWaiting(call: Call): void {
    if (!call.isWaiting) return;
    call.isWaiting = false;
    if (--this.waiting > 0) return;
    this.onBusy(false);
    this.idle?.resolve();
    this.idle = undefined;
  }

  /** One timer serves all calls. `setImmediate` lets replies that arrived while the process was busy be read first. */
  private watch(delayMs: number): NodeJS.Timeout {
    return setTimeout(() => setImmediate(() => this.expire()), Math.min(delayMs, MAX_TIMER_MS)).unref();
  }

  private expire(): void {
    const now = performance.now();
    let earliest = Infinity;
    for (const call of this.calls) {
      if (!call?.isWaiting) continue;
      if (call.deadline > now) {
        earliest = Math.min(earliest, call.deadline);
        continue;
      }
      this.stopWaiting(call);
      const message = `The node did not answer within ${formatDuration(this.timeoutMs)}. See \`memcli doctor\`.`;
      call.reject(new MemCloudError('TIMEOUT', message));
    }
    this.timer = this.isBusy ? this.watch(earliest - now) : undefined;
  }
}
