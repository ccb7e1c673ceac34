// A model of the near cache: the daemon's table of counters, and a client that caches values under the daemon's lease.
import { instant, isWithin } from '../../../src/base/clock.ts';
import { keyRef, watchSlotOf } from '../../../src/protocol/ref.ts';
import { bytesOf } from './values.js';

/** The daemon's side. Its table is a file, which outlives the process and which the next one retires. */
export class CounterPublisher {
  constructor(machine, pool) {
    Object.assign(this, { machine, pool });
    this.#replaceTable();
    pool.watches.onInvalidate = (slot) => {
      if (slot === 'all') this.#replaceTable();
      else this.table.counters.set(slot, this.table.counterOf(slot) + 1);
    };
  }

  async lease() {
    const { table } = this;
    return { table, leaseMs: await this.pool.watches.lease() };
  }

  /** The counter is read first, so that a write which overlaps the read invalidates its result. */
  async get(ref) {
    const { table, machine } = this;
    const counter = table.counterOf(watchSlotOf(ref));
    const found = this.pool.getWatched(ref);
    const { value, watch } = (found instanceof Promise ? await found : found) ?? {};
    const maxAgeMs = watch?.expiresAt ? watch.expiresAt - machine.clock.now() : Infinity;
    return { bytes: await bytesOf(value), watch: watch && { table, counter, maxAgeMs } };
  }

  #replaceTable() {
    const counters = new Map();
    if (this.machine.counterTable) this.machine.counterTable.isRetired = true;
    this.table = { counters, counterOf: (slot) => counters.get(slot) ?? 0, isRetired: false };
    this.machine.counterTable = this.table;
  }
}

/** The SDK's side. It does not notice that its node has stopped, and it runs for as long as its machine is awake. */
export class NearCache {
  #entries = new Map();
  #lease = undefined;
  #renewingAt = undefined;

  constructor(machine) {
    this.machine = machine;
  }

  /** Returns the key's entry if it may be used. That needs no running node. */
  find(key) {
    const { clock, isAsleep } = this.machine;
    const [entry, lease] = [this.#entries.get(key), this.#lease];
    if (!entry || isAsleep || entry.table !== lease?.table || entry.table.isRetired) return undefined;
    const isCurrent = entry.table.counterOf(entry.slot) === entry.counter;
    const isInTime =
      isWithin(clock, entry.askedAt, entry.maxAgeMs) && isWithin(clock, lease.askedAt, lease.leaseMs);
    return isCurrent && isInTime ? entry : undefined;
  }

  /** Reads a key through the node. The entry notes which members must have granted any lease under which it is used. */
  async fill(run, key, history) {
    const [ref, askedAt] = [keyRef(key), instant(this.machine.clock)];
    const { bytes, watch } = await run.publisher.get(ref);
    const lease = { grantors: [run.name, ...run.ends.keys()], since: history.nextStep() };
    if (watch) this.#entries.set(key, { ...watch, slot: watchSlotOf(ref), askedAt, bytes, run, lease });
    return bytes;
  }

  /** Asks for a new lease once half of the last one is over. The lease counts from the request. */
  async renew() {
    const { run, clock } = this.machine;
    const lease = this.#lease;
    const isFresh = lease && !lease.table.isRetired && isWithin(clock, lease.askedAt, lease.leaseMs / 2);
    if (!run || this.#renewingAt === run || isFresh) return;
    const askedAt = instant(clock);
    this.#renewingAt = run;
    const granted = await run.serve(() => run.publisher.lease());
    if (this.#renewingAt === run) this.#renewingAt = undefined;
    if (granted.leaseMs > 0) this.#lease = { ...granted, askedAt };
  }
}
