import { ignore } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { MINUTE } from '../../base/units.js';
import { type Budget, budgetsFor, costOf } from './budget.js';
import { CALL, type Frame } from './frame-encoder.js';
import { type ChannelName, PEER_CALL_TIMEOUT_MS, type PeerCallOptions } from './network.js';
import type { Outbox } from './outbox.js';

/** The longest that other traffic on the channel can postpone a call's timeout. */
const MAX_CALL_MS = 5 * MINUTE;

const RECEIPT: PeerCallOptions = { budget: 'none', noTimeout: true };

interface PendingCall {
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: Error) => void;
  readonly noTimeout: boolean;
  readonly cost: number;
  /** The budget that the call is charged to, until the charge is released. */
  budget: Budget | undefined;
  /** Its position in the order of sending. It is Infinity while the call waits for its budget. */
  position: number;
  /** The time since it was sent, and the part of that in which the channel has not made progress towards it. */
  ageMs: number;
  stalledMs: number;
}

/** The calls that this node makes on one channel: their budgets, replies and timeouts. */
export class OutgoingCalls {
  private readonly calls = new Map<number, PendingCall>();
  private readonly budgets: ReturnType<typeof budgetsFor>;
  private lastId = 0;
  private sentCount = 0;
  /** The position of the earliest call that has been answered since the last tick. */
  private earliestAnswered = Infinity;
  private isAwaitingReceipt = false;
  private failure: Error | undefined;

  constructor(
    channel: ChannelName,
    private readonly outbox: Outbox,
    private readonly callee: { readonly name: string },
  ) {
    this.budgets = budgetsFor(channel);
  }

  call(method: string, args: unknown, options: PeerCallOptions | undefined): Promise<unknown> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      const id = (this.lastId = (this.lastId + 1) >>> 0);
      const frame = this.outbox.encoder.encode([CALL, id, method, args]);
      const budget = this.budgets[options?.budget ?? 'leaf'];
      const cost = costOf(frame.length, options);
      const noTimeout = options?.noTimeout === true;
      const call = { resolve, reject, noTimeout, cost, budget, position: Infinity, ageMs: 0, stalledMs: 0 };
      this.calls.set(id, call);
      if (!budget || budget.tryTake(cost)) this.send(call, frame);
      else this.sendLater(call, frame, budget);
    });
  }

  /** Returns the call that a reply belongs to, unless it has timed out. The caller settles it. */
  answered(id: number): Pick<PendingCall, 'resolve' | 'reject'> | undefined {
    const call = this.calls.get(id);
    if (!call || call.position === Infinity) return undefined;
    if (call.position < this.earliestAnswered) this.earliestAnswered = call.position;
    this.calls.delete(id);
    releaseCharge(call);
    return call;
  }

  /**
   * Times calls out. Using the link's ticks saves a timer for each call, and does not count this node's own stalls.
   * A call may just be queued on a slow network, so its timeout restarts whenever an earlier call is answered, and is
   * suspended while a frame is arriving.
   */
  tick(elapsedMs: number, isFrameArriving: boolean): void {
    const { earliestAnswered, sentCount } = this;
    this.earliestAnswered = Infinity;
    for (const [id, call] of this.calls) {
      if (call.noTimeout || call.position > sentCount) continue;
      call.ageMs += elapsedMs;
      if (call.position > earliestAnswered) call.stalledMs = 0;
      else if (!isFrameArriving) call.stalledMs += elapsedMs;
      if (call.stalledMs <= PEER_CALL_TIMEOUT_MS && call.ageMs <= MAX_CALL_MS) continue;
      this.calls.delete(id);
      releaseCharge(call);
      call.reject(new MemCloudError('TIMEOUT', `${this.callee.name} did not answer in time.`));
    }
  }

  /** Fails the calls that are under way or waiting, and all later ones. */
  fail(failure: Error): void {
    this.failure = failure;
    const { leaf, nested, long } = this.budgets;
    for (const budget of [leaf, nested, long]) budget.clear();
    for (const call of this.calls.values()) call.reject(failure);
    this.calls.clear();
  }

  private send(call: PendingCall, frame: Frame): void {
    call.position = ++this.sentCount;
    this.outbox.sendFrame(frame);
  }

  private sendLater(call: PendingCall, frame: Frame, budget: Budget): void {
    const kept = this.outbox.encoder.keep(frame);
    budget.wait(call.cost, () => this.send(call, kept));
    this.requestReceipt();
  }

  /**
   * A `long` call is charged only until the callee has started it. A member of any release handles a ping after the
   * calls that were sent before it, so its reply is a receipt for those. One is needed only when the budget is used up.
   */
  private requestReceipt(): void {
    const { long } = this.budgets;
    if (this.isAwaitingReceipt || !long.hasWaiters) return;
    this.isAwaitingReceipt = true;
    const { sentCount } = this;
    this.call('ping', null, RECEIPT).then(() => {
      for (const call of this.calls.values())
        if (call.budget === long && call.position <= sentCount) releaseCharge(call);
      this.isAwaitingReceipt = false;
      this.requestReceipt();
    }, ignore);
  }
}

function releaseCharge(call: PendingCall): void {
  const { budget } = call;
  call.budget = undefined;
  budget?.release(call.cost);
}
