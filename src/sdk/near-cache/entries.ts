import type { Instant } from '../../base/clock.js';
import type { Watch } from '../../protocol/replies.js';

/** An estimate of the memory that an entry takes besides its key and value: its objects, and its place in the index. */
export const ENTRY_OVERHEAD_BYTES = 512;
/** The most entries, whatever the limit in bytes. A Map cannot hold more than 2^24. */
const MAX_ENTRIES = 2 ** 22;

export interface Entry {
  readonly key: string;
  readonly value: Uint8Array;
  readonly slot: number;
  readonly counter: number;
  /** When the value expires, by the wall clock and by the monotonic one. It has expired if either says so. */
  readonly expiresAt: number;
  readonly expiresAtElapsed: number;
  /** Whether the node must be told of hits, because it may evict the value. */
  readonly needsTouch: boolean;
  /** The last report to the node that includes this key. See `Touches`. */
  report: number;
  isReferenced: boolean;
  /** Its index in the ring. */
  position: number;
}

/** A string takes up to two bytes for each character. */
const costOf = (key: string, value: Uint8Array): number =>
  ENTRY_OVERHEAD_BYTES + 2 * key.length + value.length;

/** The cached values, within a limit in bytes. It evicts by the CLOCK algorithm, so a hit only sets a flag. */
export class Entries {
  bytes = 0;
  private readonly byKey = new Map<string, Entry>();
  private readonly ring: Entry[] = [];
  private hand = 0;

  constructor(private readonly limitBytes: number) {}

  get count(): number {
    return this.ring.length;
  }

  get(key: string): Entry | undefined {
    const entry = this.byKey.get(key);
    if (entry) entry.isReferenced = true;
    return entry;
  }

  /** Stores a copy of the value, unless it would take over half of the cache. Its age counts from `requestedAt`. */
  set(key: string, value: Uint8Array, watch: Watch, requestedAt: Instant): void {
    this.delete(key);
    const cost = costOf(key, value);
    if (cost > this.limitBytes / 2) return;
    while (this.bytes + cost > this.limitBytes || this.count >= MAX_ENTRIES) this.evict();
    // Both copies own their memory. A pooled Buffer or a substring would keep its larger parent alive, uncounted.
    const entry: Entry = {
      key: Buffer.from(key).toString(),
      value: new Uint8Array(value),
      slot: watch.slot,
      counter: watch.counter,
      expiresAt: requestedAt.now + watch.max_age_ms,
      expiresAtElapsed: requestedAt.elapsed + watch.max_age_ms,
      needsTouch: watch.touch,
      report: 0,
      isReferenced: false,
      position: this.count,
    };
    this.ring.push(entry);
    this.byKey.set(entry.key, entry);
    this.bytes += cost;
  }

  delete(key: string): void {
    const entry = this.byKey.get(key);
    if (!entry) return;
    this.byKey.delete(key);
    this.bytes -= costOf(key, entry.value);
    const last = this.ring.pop() as Entry;
    if (last !== entry) this.ring[(last.position = entry.position)] = last;
  }

  /** The newest entry takes the evicted one's place behind the hand, so it has a whole turn in which to be read. */
  private evict(): void {
    for (;;) {
      if (this.hand >= this.count) this.hand = 0;
      const entry = this.ring[this.hand++] as Entry;
      if (!entry.isReferenced) return this.delete(entry.key);
      entry.isReferenced = false;
    }
  }
}
