import { ignore } from '../../base/async.js';
import { WATCH_SLOTS } from '../../protocol/ref.js';
import type { PoolContext } from '../cluster/context.js';

/** How long a node's clients may answer from their near caches after the node asked the members for a lease. */
export const NEAR_LEASE_MS = 500;
/** How long the member that grants a lease keeps to it. The margin covers timers and clocks that run fast. */
export const NEAR_GRANT_MS = NEAR_LEASE_MS + 25;

/** The slots in which one node's clients may have cached a value that came from this node's store. */
export class SlotSet {
  private readonly bits = new Uint8Array(WATCH_SLOTS / 8);

  add(slot: number): void {
    this.bits[slot >>> 3] = (this.bits[slot >>> 3] as number) | (1 << (slot & 7));
  }

  /** Returns whether the slot was in the set. */
  delete(slot: number): boolean {
    const [byte, bit] = [this.bits[slot >>> 3] as number, 1 << (slot & 7)];
    if (byte & bit) this.bits[slot >>> 3] = byte ^ bit;
    return (byte & bit) !== 0;
  }
}

/** Another member whose clients cache values. It exists for as long as the link to that member does. */
export class Watcher {
  readonly slots = new SlotSet();
  /** When the lease that this node granted it ends, by the monotonic clock. */
  leasedUntil = 0;
  /** Resolves once the member has received all invalidations so far, or its lease has ended. */
  pending: Promise<void> | undefined;
  private queued: number[] = [];
  private acknowledged: Promise<unknown> | undefined;
  private leaseEnded: Promise<void> | undefined;

  constructor(
    private readonly context: PoolContext,
    private readonly member: string,
  ) {}

  /** A write may have stopped waiting for an invalidation, so the member gets its lease only after all of those. */
  async grantLease(): Promise<true> {
    this.leasedUntil = this.context.clock.elapsed() + NEAR_GRANT_MS;
    this.leaseEnded = undefined;
    await this.acknowledged;
    return true;
  }

  invalidate(slot: number): void {
    if (this.queued.push(slot) > 1) return;
    const { clock } = this.context;
    const acknowledged = (this.acknowledged = this.send());
    acknowledged.catch(ignore);
    const leftMs = this.leasedUntil - clock.elapsed();
    if (leftMs <= 0) return;
    const leaseEnded = (this.leaseEnded ??= clock.sleep(leftMs));
    // If the link breaks, the member's clients can go on reading their caches until the lease ends.
    const pending = (this.pending = Promise.race([acknowledged.catch(() => leaseEnded), leaseEnded]).then(
      () => {
        if (this.pending === pending) this.pending = undefined;
      },
    ));
  }

  private async send(): Promise<unknown> {
    await Promise.resolve(); // The other writes of the same batch add their slots meanwhile.
    const slots = this.queued;
    this.queued = [];
    return this.context.call(this.member, 'invalidate', { slots });
  }
}
