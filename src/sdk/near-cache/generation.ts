import type { Instant } from '../../base/clock.js';
import type { CounterReader } from './counter-reader.js';
import { Entries } from './entries.js';
import { Lease } from './lease.js';

/**
 * All that is valid for only one counter file and one socket. It is discarded as a whole when either ends, so a reply
 * that comes late cannot affect its successor.
 */
export class Generation {
  readonly entries: Entries;
  readonly lease = new Lease();
  /** It is opened when the first lease is granted. */
  counters: CounterReader | undefined;
  /**
   * The keys whose values have been requested for caching, and when. This client's own write removes its key, so that
   * the reply to an earlier read cannot cache the old value while the write is on its way.
   */
  readonly fills = new Map<string, Instant>();

  constructor(limitBytes: number) {
    this.entries = new Entries(limitBytes);
  }
}
