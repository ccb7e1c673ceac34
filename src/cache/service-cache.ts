import { abortable, ignore } from '../base/async.js';
import { codeOf, MemCloudError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { Shelf } from './disk/cache-directory.js';
import { type Order, Supplier } from './fetcher.js';
import type { Neighbours } from './model/contract.js';
import type { Entry, EntryLease } from './model/entry.js';
import { sharedController } from './model/timeouts.js';
import type { Origins } from './origins/origins.js';
import type { Source } from './origins/source.js';
import { Neighbourhood } from './peers/peer-client.js';
import { Flights, type Purpose } from './single-flight.js';

export interface Usage {
  entries: number;
  /** With the room that downloads have taken, and replaced files that are still leased. */
  bytes: number;
  /** This and the two below count from the node's start. */
  hits: number;
  originFetches: number;
  peerFetches: number;
}

export interface Surroundings {
  readonly origins: Origins;
  readonly neighbours: Neighbours;
  readonly log: Log;
  /** Removes the service's copies of a file from every node in reach, but for those with the hash `except`. */
  forgetEverywhere(service: string, key: string, except: string | null): Promise<void>;
}

/** One service's cache on this node. */
export class ServiceCache {
  readonly shelf: Shelf;
  readonly supplier: Supplier;
  private readonly flights: Flights;
  private readonly closing = sharedController();
  private hits = 0;

  constructor(
    private readonly service: string,
    folder: string,
    private readonly surroundings: Surroundings,
  ) {
    this.shelf = new Shelf(service, folder, surroundings.log);
    this.supplier = new Supplier(this.shelf, surroundings.origins, surroundings.log);
    this.flights = new Flights(this.shelf);
  }

  usage(): Usage {
    return { ...this.shelf.usage(), hits: this.hits, ...this.supplier.counts };
  }

  async fetch(source: Source): Promise<EntryLease> {
    for (;;) {
      const entry = this.current(source);
      if (entry) {
        this.hits++;
        return this.shelf.lease(entry);
      }
      const flight = this.flights.find(source);
      if (!flight) return this.fly(source, 'miss', (order) => this.supplier.fromAnywhere(order));
      if (flight.purpose !== 'warming') return this.flights.join(flight);
      await flight.landed.catch(ignore); // It may give up where a fetch would not.
    }
  }

  /** Only a request that leaves after this call will do, so the refreshes that come during one share the next. */
  async refresh(source: Source): Promise<EntryLease> {
    await this.flights.find(source)?.landed.catch(ignore);
    const flight = this.flights.find(source);
    if (flight?.purpose === 'refresh') return this.flights.join(flight);
    this.flights.outdate(({ key }) => key === source.key, null);
    return this.fly(source, 'refresh', async (order) => {
      const lease = await this.supplier.fromOrigin(order).catch(async (error: unknown) => {
        if (codeOf(error) === 'NOT_FOUND')
          await this.surroundings.forgetEverywhere(this.service, source.key, null);
        throw error;
      });
      await this.surroundings.forgetEverywhere(this.service, source.key, lease.entry.sha256);
      return lease;
    });
  }

  /** Copies a file from a neighbour without evicting the `spared` keys. Fails if none has it. */
  async warm(source: Source, spared: ReadonlySet<string>, signal: AbortSignal): Promise<void> {
    const flight = this.flights.find(source);
    if (flight?.purpose === 'warming') await abortable(flight.landed, signal);
    if (flight || this.current(source)) return;
    const copy = async (order: Order): Promise<EntryLease> => {
      const lease = await this.supplier.fromNeighbours({ ...order, spared });
      if (!lease) throw new MemCloudError('NOT_FOUND', `No neighbour has ${source.shown}.`);
      return lease;
    };
    (await this.fly(source, 'warming', copy, signal)).release();
  }

  /** Says whether there was a copy to forget. From another machine, it leaves what is local to this one. */
  forget(key: string, except: string | null, isSameMachine: boolean): boolean {
    const matches = (file: Entry | Source): boolean => file.key === key && (isSameMachine || !file.isLocal);
    this.flights.outdate(matches, except);
    const entry = this.shelf.find(key);
    if (!entry || !matches(entry) || entry.sha256 === except) return false;
    this.shelf.remove(key);
    return true;
  }

  /** The index is closed when this returns, and the downloads have cleaned up when it resolves. */
  close(reason: MemCloudError): Promise<void> {
    this.closing.abort(reason);
    this.shelf.close();
    return this.flights.settled();
  }

  private current({ key, version }: Source): Entry | undefined {
    this.closing.signal.throwIfAborted();
    const entry = this.shelf.find(key);
    if (!entry || version === null || entry.validator === version) return entry;
    this.shelf.remove(key);
    return undefined;
  }

  private fly(
    source: Source,
    purpose: Purpose,
    work: (order: Order) => Promise<EntryLease>,
    ...signals: AbortSignal[]
  ): Promise<EntryLease> {
    return this.flights.start(source, purpose, [this.closing.signal, ...signals], (terms) => {
      const neighbours = new Neighbourhood(
        this.surroundings.neighbours,
        this.service,
        source.key,
        terms.signal,
      );
      return work({ ...terms, source, neighbours });
    });
  }
}
