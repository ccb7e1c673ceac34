import { ignore } from '../../base/async.js';
import { type Instant, instant } from '../../base/clock.js';
import type { Status } from '../placement/view.js';
import type { Answers } from './calls.js';
import type { Context } from './context.js';

interface Exchange {
  isUnderWay: boolean;
  isDue: boolean;
  /** When this node last answered the member's pulse. The member sends the next only once it has that answer. */
  answeredAt: Instant | undefined;
}

export interface PulseListener {
  /** Starts a new epoch if this node has just woken. */
  noticeSleep(): void;
  /** What this node has to say, besides its view. */
  report(): Pick<Status, 'progress' | 'freed' | 'yielded' | 'spareRoomBytes'>;
  heard(status: Status, before: Status | undefined): void;
}

/** Trades statuses with every member: at once when this node's changes, and otherwise on a steady beat. */
export class Pulses {
  private readonly exchanges = new Map<string, Exchange>();
  private serial = 0;

  constructor(
    private readonly context: Context,
    private readonly listener: PulseListener,
  ) {}

  linked(id: string): void {
    this.exchanges.set(id, { isUnderWay: false, isDue: false, answeredAt: undefined });
  }

  unlinked(id: string): void {
    this.exchanges.delete(id);
  }

  announce(): void {
    for (const [id, exchange] of this.exchanges) this.send(id, exchange);
  }

  /** One call renews both sides' leases, so of each pair only one member makes it. */
  tick(): void {
    for (const [id, exchange] of this.exchanges) if (this.context.self < id) this.send(id, exchange);
  }

  answers(): Answers<'pulse'> {
    return {
      pulse: (status, from) => {
        const exchange = this.exchanges.get(from);
        const now = instant(this.context.clock);
        this.hear(from, status, exchange?.answeredAt);
        if (exchange) exchange.answeredAt = now;
        return this.statusFor(from);
      },
    };
  }

  private send(id: string, exchange: Exchange): void {
    exchange.isDue = true;
    if (exchange.isUnderWay) return;
    exchange.isUnderWay = true;
    // A failure means that the link is going, which the network reports.
    Promise.resolve()
      .then(() => this.trade(id, exchange))
      .catch(ignore);
  }

  private async trade(id: string, exchange: Exchange): Promise<void> {
    const isLinked = (): boolean => this.exchanges.get(id) === exchange && !this.context.stopped;
    try {
      while (exchange.isDue && isLinked()) {
        exchange.isDue = false;
        const sentAt = instant(this.context.clock);
        const status = await this.context.call(id, 'pulse', this.statusFor(id));
        if (isLinked()) this.hear(id, status, sentAt);
      }
    } finally {
      exchange.isUnderWay = false;
    }
  }

  private statusFor(id: string): Status {
    const { view, stamps } = this.context;
    this.listener.noticeSleep();
    return {
      epoch: view.epoch,
      echo: view.statusOf(id)?.epoch ?? 0,
      view: view.hash,
      isLeaving: view.isLeaving,
      time: stamps.read(),
      serial: ++this.serial,
      ...this.listener.report(),
    };
  }

  private hear(id: string, status: Status, leaseFrom: Instant | undefined): void {
    const { view, stamps, self } = this.context;
    this.listener.noticeSleep();
    const before = view.statusOf(id);
    // An answer is taken in a moment after it arrives, and a call at once, so a call can overtake it.
    if (before && before.serial > status.serial) return;
    stamps.meet(status.time, self > id, status.echo === view.epoch);
    view.hear(id, status, leaseFrom);
    this.listener.heard(status, before);
  }
}
