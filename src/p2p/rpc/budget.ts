/** Flow control for calls between members. It uses no sockets or timers, so the simulation runs it too. */
import { KiB, MiB } from '../../base/units.js';
import type { BudgetName, ChannelName, PeerCallOptions } from './call-options.js';
import { Fifo } from './fifo.js';

type LimitedBudget = Exclude<BudgetName, 'none'>;

/**
 * The control budgets add up to 0.2 s of a 50 Mbit/s link, which is what a small call can find ahead of it. A bulk
 * budget holds the chunks that two streams keep in flight.
 */
export const BUDGET_BYTES: Record<ChannelName, Record<LimitedBudget, number>> = {
  control: { leaf: 512 * KiB, nested: 512 * KiB, long: 256 * KiB },
  bulk: { leaf: 4 * MiB, nested: 4 * MiB, long: 1 * MiB },
};

/** The least that a reply is taken to cost. It makes a budget a bound on the number of calls too. */
const SMALL_REPLY_BYTES = 128;

export function costOf(encodedBytes: number, options?: PeerCallOptions): number {
  return encodedBytes + Math.max(SMALL_REPLY_BYTES, options?.replyBytes ?? 0);
}

/** The budgets of one channel of one link. There is none for `none`. */
export function budgetsFor(channel: ChannelName): Record<LimitedBudget, Budget> & { none?: undefined } {
  const { leaf, nested, long } = BUDGET_BYTES[channel];
  return { leaf: new Budget(leaf), nested: new Budget(nested), long: new Budget(long) };
}

/**
 * A semaphore that counts bytes, and admits calls strictly in order. A call that costs more than the whole budget is
 * admitted alone. The queue has one entry for each caller that is waiting, so the callers' own bounds limit it.
 */
export class Budget {
  private usedBytes = 0;
  private readonly waiting = new Fifo<{ readonly bytes: number; readonly start: () => void }>();

  constructor(private readonly limitBytes: number) {}

  get hasWaiters(): boolean {
    return this.waiting.first !== undefined;
  }

  /** Takes the bytes if a call may start now. If it returns false, the caller must `wait`. */
  tryTake(bytes: number): boolean {
    if (this.hasWaiters || !this.fits(bytes)) return false;
    this.usedBytes += bytes;
    return true;
  }

  /** Queues a call that `tryTake` turned down. A later `release` takes its bytes and calls `start`. */
  wait(bytes: number, start: () => void): void {
    this.waiting.push({ bytes, start });
  }

  release(bytes: number): void {
    this.usedBytes -= bytes;
    for (let next; (next = this.waiting.first) && this.fits(next.bytes);) {
      this.waiting.shift();
      this.usedBytes += next.bytes;
      next.start();
    }
  }

  /** Drops the waiting calls without starting them. */
  clear(): void {
    this.waiting.clear();
  }

  private fits(bytes: number): boolean {
    return this.usedBytes === 0 || this.usedBytes + bytes <= this.limitBytes;
  }
}
