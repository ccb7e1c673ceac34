import { ignore } from '../base/async.js';
import { MemCloudError } from '../base/errors.js';
import type { Shelf, Terms } from './disk/cache-directory.js';
import type { EntryLease } from './model/entry.js';
import { TRANSFER_TIMEOUT_MS, within } from './model/timeouts.js';
import type { Source } from './origins/source.js';

/** How many files one service may be waiting for. */
export const MAX_CACHE_MISSES = 4096;

export type Purpose = 'miss' | 'refresh' | 'warming';

export interface Flight {
  readonly source: Source;
  readonly purpose: Purpose;
  readonly landed: Promise<EntryLease>;
  /** What was announced as current while it was under way: hashes, or null where none is. */
  readonly news: Set<string | null>;
  riders: number;
}

/** The files that one service is getting. All who want one share its flight, and each gets a lease. */
export class Flights {
  private readonly all = new Set<Flight>();
  /** The latest for each key, unless it began before news of a change. */
  private readonly joinable = new Map<string, Flight>();

  constructor(private readonly shelf: Shelf) {}

  find({ key, version }: Source): Flight | undefined {
    const flight = this.joinable.get(key);
    return flight?.source.version === version ? flight : undefined;
  }

  start(
    source: Source,
    purpose: Purpose,
    signals: readonly AbortSignal[],
    work: (terms: Terms) => Promise<EntryLease>,
  ): Promise<EntryLease> {
    if (this.all.size >= MAX_CACHE_MISSES)
      throw new MemCloudError(
        'OVERLOADED',
        `${MAX_CACHE_MISSES} files are being fetched already. Fetch fewer at once.`,
      );
    const news = new Set<string | null>();
    const isCurrent = (sha256: string): boolean => [...news].every((current) => current === sha256);
    const landed = within(`Fetching ${source.shown}`, TRANSFER_TIMEOUT_MS, signals, (signal) =>
      work({ signal, isCurrent }),
    ).finally(() => {
      this.all.delete(flight);
      if (this.joinable.get(source.key) === flight) this.joinable.delete(source.key);
    });
    const flight: Flight = { source, purpose, landed, news, riders: 0 };
    this.all.add(flight);
    this.joinable.set(source.key, flight);
    return this.join(flight);
  }

  /** The flight's own lease lasts until the last rider has one, so that nothing evicts the file in between. */
  async join(flight: Flight): Promise<EntryLease> {
    flight.riders++;
    const lease = await flight.landed;
    const own = this.shelf.lease(lease.entry);
    if (--flight.riders === 0) lease.release();
    return own;
  }

  /** The flights that `matches` picks still serve their riders, but what they bring is kept only if it is `current`. */
  outdate(matches: (source: Source) => boolean, current: string | null): void {
    for (const flight of this.all) {
      if (!matches(flight.source)) continue;
      flight.news.add(current);
      this.joinable.delete(flight.source.key);
    }
  }

  async settled(): Promise<void> {
    await Promise.all([...this.all].map(({ landed }) => landed.catch(ignore)));
  }
}
