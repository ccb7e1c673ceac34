import { codeOf, MemCloudError, messageOf } from '../../base/errors.js';
import { KiB, MiB } from '../../base/units.js';
import { decode } from '../../protocol/msgpack.js';
import { BUDGET_BYTES } from './budget.js';
import type { BudgetName, ChannelName } from './call-options.js';
import { Fifo } from './fifo.js';
import { FAILURE, RESULT } from './frame-encoder.js';
import type { Outbox } from './outbox.js';

/** The room for unsent replies, beyond the room that this node's own calls may take. */
const MAX_UNSENT_REPLY_BYTES = 512 * KiB;
/** Past this backlog the channel is not read. A caller that keeps to its budgets never gets there. */
export const MAX_BACKLOG_BYTES = 64 * MiB;
const BACKLOG_ENTRY_BYTES = 128;
/** How many handlers run at once for a caller without budgets. Each may yet produce a large reply. */
export const MAX_UNBUDGETED_HANDLERS = 256;
/** A call past this many running handlers is refused. `long` calls are counted apart, and only they can reach it. */
const MAX_PEER_CALLS = 65_536;
/** An error message is cut to this length, so that a failure always fits in a frame. */
const MAX_MESSAGE_LENGTH = 256 * KiB;

export interface Callee {
  /** The caller's name. */
  readonly name: string;
  /** Whether the caller keeps to the budgets. The first release does not. */
  readonly hasBudgets: boolean;
  answer(method: string, args: unknown): unknown;
  budgetOf(method: string): BudgetName;
}

/**
 * The calls that a member makes on one channel. While too much output is unsent they wait in a backlog, in order, and
 * the channel is still read, because the running handlers may need the replies that arrive behind them.
 */
export class IncomingCalls {
  /** Whether the backlog is full, so that the channel must not be read. */
  isFull = false;
  private readonly backlog = new Fifo<Buffer>();
  private backlogBytes = 0;
  private readonly running = { short: 0, long: 0 };
  private readonly maxUnsentBytes: number;

  /** @param onFullChanged Called when `isFull` has changed. */
  constructor(
    channel: ChannelName,
    private readonly outbox: Outbox,
    private readonly callee: Callee,
    private readonly onFullChanged: () => void,
  ) {
    const { leaf, nested, long } = BUDGET_BYTES[channel];
    this.maxUnsentBytes = leaf + nested + long + MAX_UNSENT_REPLY_BYTES;
  }

  /** @param frame The frame that the other arguments were decoded from. */
  receive(id: number, method: string, args: unknown, frame: Buffer): void {
    // The first release relies on the order of all its calls, so only a later one's may overtake the backlog.
    const { callee } = this;
    if (
      (this.backlogBytes === 0 && this.mayStart()) ||
      (callee.hasBudgets && callee.budgetOf(method) === 'none')
    ) {
      this.start(id, method, args);
      return;
    }
    // The frame is copied, because it may be a small part of a large buffer.
    this.backlog.push(Buffer.from(frame));
    this.backlogBytes += frame.length + BACKLOG_ENTRY_BYTES;
    this.startBacklog();
  }

  /** Starts as many waiting calls as there is room for. */
  startBacklog(): void {
    if (this.backlogBytes === 0) return;
    for (let frame; this.mayStart() && (frame = this.backlog.shift());) {
      this.backlogBytes -= frame.length + BACKLOG_ENTRY_BYTES;
      const [, id, method, args] = decode(frame) as [number, number, unknown, unknown];
      this.start(id, String(method), args);
    }
    const isFull = this.backlogBytes > (this.isFull ? MAX_BACKLOG_BYTES / 2 : MAX_BACKLOG_BYTES);
    if (isFull === this.isFull) return;
    this.isFull = isFull;
    this.onFullChanged();
  }

  close(): void {
    this.backlog.clear();
    this.backlogBytes = 0;
  }

  /**
   * A large backlog waits only for output to drain, and never for a handler. Otherwise reading could stop while the
   * handlers wait for replies that have not been read.
   */
  private mayStart(): boolean {
    if (this.outbox.unsentBytes > this.maxUnsentBytes) return false;
    if (this.running.short < MAX_UNBUDGETED_HANDLERS) return true;
    return this.callee.hasBudgets || this.backlogBytes > MAX_BACKLOG_BYTES / 2;
  }

  private start(id: number, method: string, args: unknown): void {
    try {
      const { running } = this;
      if (running.short + running.long >= MAX_PEER_CALLS) this.checkRoomFor(method);
      const result = this.callee.answer(method, args);
      if (result instanceof Promise) void this.replyLater(id, this.kindOf(method), result);
      else this.outbox.send([RESULT, id, result]);
    } catch (error) {
      this.sendFailure(id, error);
    }
  }

  private async replyLater(id: number, kind: 'short' | 'long', result: Promise<unknown>): Promise<void> {
    this.running[kind]++;
    try {
      this.outbox.send([RESULT, id, await result]);
    } catch (error) {
      this.sendFailure(id, error);
    }
    this.running[kind]--;
    this.startBacklog();
  }

  private sendFailure(id: number, error: unknown): void {
    this.outbox.send([FAILURE, id, codeOf(error), messageOf(error).slice(0, MAX_MESSAGE_LENGTH)]);
  }

  private kindOf(method: string): 'short' | 'long' {
    return this.callee.budgetOf(method) === 'long' ? 'long' : 'short';
  }

  private checkRoomFor(method: string): void {
    if (this.running[this.kindOf(method)] < MAX_PEER_CALLS) return;
    throw new MemCloudError(
      'OVERLOADED',
      `Too many calls from ${this.callee.name} are under way. Try again.`,
    );
  }
}
