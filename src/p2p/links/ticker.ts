import { systemClock, TICK_MS, untilAlignedTick } from '../../base/clock.js';
import { SECOND } from '../../base/units.js';

const HEARTBEAT_MS = 2 * SECOND;

export interface Tick {
  /** The time since the last one in which this node could listen: its own stall or sleep counts as two ticks at most. */
  readonly elapsedMs: number;
  readonly isHeartbeat: boolean;
}

/** Ticks on the beat of the wall clock. Nothing but a saving of wake-ups depends on that clock. */
export class Ticker {
  private tickedAt = performance.now();
  private beat = 0;
  private timer: NodeJS.Timeout | undefined;

  /** @param onTick Returns how soon it needs the next tick, which comes on the beat at the latest. */
  constructor(private readonly onTick: (tick: Tick) => number) {}

  start(): void {
    this.schedule(Infinity);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private schedule(withinMs: number): void {
    // Timers run before sockets are read. An immediate runs after, and so knows of what came during a stall.
    const dueInMs = Math.min(untilAlignedTick(systemClock, TICK_MS), Math.ceil(withinMs));
    this.timer = setTimeout(() => setImmediate(() => this.tick()), dueInMs);
  }

  private tick(): void {
    if (!this.timer) return;
    const { tickedAt, beat } = this;
    this.tickedAt = performance.now();
    this.beat = Math.floor(Date.now() / HEARTBEAT_MS);
    const withinMs = this.onTick({
      elapsedMs: Math.min(this.tickedAt - tickedAt, 2 * TICK_MS),
      isHeartbeat: this.beat !== beat,
    });
    this.schedule(withinMs);
  }
}
