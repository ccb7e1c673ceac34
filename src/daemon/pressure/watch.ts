import { systemClock, untilAlignedTick } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import { formatSize } from '../../base/units.js';
import type { MemorySensor } from '../../platform/memory-sensor.js';
import type { Pool } from '../../pool/pool.js';
import type { Store } from '../../store/store.js';
import { type Headroom, nextOffer, nextReading, type Offer, PRESSURE_POLL_MS, tightest } from './policy.js';

/**
 * Keeps the node's offer within what the machine can spare. It reads the sensor on a timer, to notice other programs.
 * It also reads it during any write that takes the store past `growthMark`, so that fast writers cannot outrun it.
 */
export class PressureWatch {
  private offer: Offer;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly sensor: Pick<MemorySensor, 'read'>,
    private readonly store: Store,
    private readonly pool: Pick<Pool, 'offer'>,
    private readonly log: Log,
  ) {
    this.offer = { limitBytes: store.ledger.capacityBytes };
  }

  /** Does nothing where the system does not say how much memory is available. */
  start(): void {
    if (this.sensor.read().length > 0) this.poll();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.store.ledger.growthMark = undefined;
  }

  private poll(): void {
    const { store, offer } = this;
    if (store.ledger.isUnderPressure) {
      // A spare copy or a cache value that was in use when the offer fell may be evictable now.
      if (store.shrink()) this.pool.offer(offer.limitBytes);
      store.trim();
    }
    this.timer = setTimeout(() => this.poll(), untilAlignedTick(systemClock, this.review()));
  }

  /** Updates the offer and returns the time to the next reading. It may run inside a write, so it changes no record. */
  private review(): number {
    const { ledger } = this.store;
    const headroom = tightest(this.sensor.read());
    if (!headroom) return PRESSURE_POLL_MS;
    const { capacityBytes, usedBytes, limitBytes } = ledger;
    const heldBytes = usedBytes - ledger.bytes.tombstone;
    this.offer = nextOffer(this.offer, { capacityBytes, heldBytes, headroom, nowMs: performance.now() });
    if (this.offer.limitBytes !== limitBytes) this.announce(headroom);

    const affordableBytes = heldBytes + headroom.bytes;
    const { afterMs, afterBytes } = nextReading(headroom, ledger.affordableBytes - affordableBytes);
    ledger.affordableBytes = affordableBytes;
    ledger.growthMark = { usedBytes: usedBytes + afterBytes, onPassed: () => this.review() };
    return afterMs;
  }

  private announce({ scope }: Headroom): void {
    const { ledger } = this.store;
    const wasUnderPressure = ledger.isUnderPressure;
    this.pool.offer(this.offer.limitBytes);
    const [offered, full] = [formatSize(ledger.limitBytes), formatSize(ledger.capacityBytes)];
    if (!ledger.isUnderPressure) this.log.info(`Memory pressure has passed. This node offers ${full} again.`);
    else if (!wasUnderPressure) {
      const left = `${formatSize(Math.max(0, scope.availableBytes))} of ${formatSize(scope.totalBytes)}`;
      this.log.warn(
        `Memory is short: ${scope.name} has ${left} available. This node offers ${offered} instead of ${full}.`,
      );
    }
  }
}
