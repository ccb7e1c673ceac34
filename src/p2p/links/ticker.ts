import { systemClock, TICK_MS, untilAlignedTick } from '../../base/clock.js';
import { SECOND } from '../../base/units.js';

const KEEP_ALIVE_MS = 2 * SECOND;

export interface Tick {
  /** The time since the last tick. This node cannot listen while it stalls, so a stall counts as two ticks at most. */
  readonly elapsedMs: number;
  readonly isKeepAliveDue: boolean;
}

/** The timer of the links. Its ticks are aligned with the wall clock only so that timers share their wake-ups. */
export class Ticker {
  private tickedAt = performance.now();
  private period = 0;
  private timer: NodeJS.Timeout | undefined;

  /** @param onTick Returns how soon it needs the next tick, if that is sooner than the regular one. */
  constructor(private readonly onTick: (tick: Tick) => number) {}

  start(): void {
    this.schedule(Infinity);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private schedule(withinMs: number): void {
    // Timers run before sockets are read and immediates after, so the tick sees what arrived during a stall.
    const dueInMs = Math.min(untilAlignedTick(systemClock, TICK_MS), Math.ceil(withinMs));
    this.timer = setTimeout(() => setImmediate(() => this.tick()), dueInMs);
  }

  private tick(): void {
    if (!this.timer) return;
    const { tickedAt, period } = this;
    this.tickedAt = performance.now();
    this.period = Math.floor(Date.now() / KEEP_ALIVE_MS);
    const withinMs = this.onTick({
      elapsedMs: Math.min(this.tickedAt - tickedAt, 2 * TICK_MS),
      isKeepAliveDue: this.period !== period,
    });
    this.schedule(withinMs);
  }
}
