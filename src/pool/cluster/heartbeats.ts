import { ignore } from '../../base/async.js';
import { type Instant, instant } from '../../base/clock.js';
import type { PoolHandlers } from './calls.js';
import type { PoolContext } from './context.js';
import type { MemberStatus } from './view.js';

interface HeartbeatState {
  isUnderWay: boolean;
  isDue: boolean;
  /**
   * When this node last replied to the member's heartbeat. The member sends its next one only after receiving that
   * reply, so a lease can safely be counted from this time.
   */
  answeredAt: Instant | undefined;
}

export interface HeartbeatListener {
  /** The rest of this node's status, besides its view. */
  report(): Pick<MemberStatus, 'progress' | 'freed' | 'yielded' | 'spareRoomBytes'>;
  heard(status: MemberStatus, before: MemberStatus | undefined): void;
}

/**
 * Exchanges statuses with every member: at once when this node's status changes, and otherwise every HEARTBEAT_MS.
 * Heartbeats let the members agree on a view, and they renew read leases. Failure detection is left to the links.
 */
export class Heartbeats {
  private readonly exchanges = new Map<string, HeartbeatState>();
  private serial = 0;

  constructor(
    private readonly context: PoolContext,
    private readonly listener: HeartbeatListener,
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

  /** One call and its reply renew both sides' leases, so only one member of each pair makes the periodic call. */
  tick(): void {
    for (const [id, exchange] of this.exchanges) if (this.context.self < id) this.send(id, exchange);
  }

  handlers(): PoolHandlers<'heartbeat'> {
    return {
      heartbeat: (status, from) => {
        const exchange = this.exchanges.get(from);
        const now = instant(this.context.clock);
        this.receive(from, status, exchange?.answeredAt);
        if (exchange) exchange.answeredAt = now;
        return this.statusFor(from);
      },
    };
  }

  private send(id: string, exchange: HeartbeatState): void {
    exchange.isDue = true;
    if (exchange.isUnderWay) return;
    exchange.isUnderWay = true;
    // A failure means that the link is closing, which the network reports separately.
    Promise.resolve()
      .then(() => this.exchangeUntilCurrent(id, exchange))
      .catch(ignore);
  }

  private async exchangeUntilCurrent(id: string, exchange: HeartbeatState): Promise<void> {
    const isLinked = (): boolean => this.exchanges.get(id) === exchange && !this.context.background.isStopped;
    try {
      while (exchange.isDue && isLinked()) {
        exchange.isDue = false;
        const sentAt = instant(this.context.clock);
        const status = await this.context.call(id, 'heartbeat', this.statusFor(id));
        if (isLinked()) this.receive(id, status, sentAt);
      }
    } finally {
      exchange.isUnderWay = false;
    }
  }

  private statusFor(id: string): MemberStatus {
    const { view, timestamps } = this.context;
    this.context.terms.noticeSleep();
    return {
      epoch: view.epoch,
      echo: view.statusOf(id)?.epoch ?? 0,
      view: view.hash,
      isLeaving: view.isLeaving,
      time: timestamps.read(),
      serial: ++this.serial,
      ...this.listener.report(),
    };
  }

  private receive(id: string, status: MemberStatus, leaseFrom: Instant | undefined): void {
    const { view, timestamps, self } = this.context;
    this.context.terms.noticeSleep();
    const before = view.statusOf(id);
    // A reply is processed a microtask later than a call, so a newer status can overtake an older one.
    if (before && before.serial > status.serial) return;
    timestamps.synchronize(status.time, self > id, status.echo === view.epoch);
    view.record(id, status, leaseFrom);
    this.listener.heard(status, before);
  }
}
