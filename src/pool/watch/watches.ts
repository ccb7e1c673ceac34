import { type Eventually, ignore } from '../../base/async.js';
import { type Instant, instant } from '../../base/clock.js';
import * as is from '../../protocol/fields.js';
import { partitionOf, type Ref, WATCH_SLOTS, watchSlotOf } from '../../protocol/ref.js';
import type { PoolHandlers, WatchCalls } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { refFromWire, refToWire, type WireRef } from '../model/wire.js';
import { NEAR_GRANT_MS, NEAR_LEASE_MS, SlotSet, Watcher } from './watcher.js';

const isSlot = is.integer(0, WATCH_SLOTS - 1);

/**
 * Keeps the near caches of clients current. A node *watches* a value that it gives a client to cache, at the member
 * whose store the value came from. When that copy changes, the member invalidates the watch, and the write waits for it.
 *
 * A write cannot wait for a node that has died or is cut off, while that node's clients may still be running. So clients
 * use their caches only under a short lease, which every linked member grants, and waits out before it goes on without
 * that node. Nothing is sent while no client caches anything.
 */
export class Watches {
  /** Called when the values of a slot, or of all slots, may no longer be read from a near cache. */
  onInvalidate: (slot: number | 'all') => void = ignore;
  /** Counts the invalidations for other members. */
  invalidations = 0;
  private own: SlotSet | undefined;
  private readonly watchers = new Map<string, Watcher>();
  /** When this node asked for its latest lease. It is undefined until there has been one in this term. */
  private leasedAt: Instant | undefined;
  private renewal: Promise<number> | undefined;
  /** When the leases of members that are no longer linked end. An earlier run of this node may have granted some. */
  private grantsEndAt: number;

  constructor(private readonly context: PoolContext) {
    this.grantsEndAt = context.view.listedCount > 1 ? NEAR_GRANT_MS : 0;
    context.store.entries.table.onChange = (ref) => this.changed(ref);
  }

  /**
   * Whether values may be watched now. A client may still have a lease from an earlier term, which the present members
   * did not all grant, so a later one must exist first.
   */
  get mayWatch(): boolean {
    if (!this.leasedAt) void this.lease();
    return this.leasedAt !== undefined;
  }

  /** Resolves once no near cache can return a value that has changed in this node's store. Undefined means now. */
  get pending(): Promise<unknown> | undefined {
    if (this.watchers.size === 0) return undefined;
    let all: Promise<unknown> | undefined;
    for (const { pending } of this.watchers.values())
      if (pending) all = all ? Promise.all([all, pending]) : pending;
    return all;
  }

  /** Call it in the same tick in which the value is read from the store for this member, which may be this node. */
  add(member: string, ref: Ref): void {
    const slots = member === this.context.self ? (this.own ??= new SlotSet()) : this.watcherOf(member).slots;
    slots.add(watchSlotOf(ref));
  }

  /** Returns for how many more milliseconds this node's clients may use their caches. It renews a lease that is half over. */
  lease(): Eventually<number> {
    const { terms, view, network, rpc, clock } = this.context;
    if (!terms.isOpen || view.isLeaving) return 0;
    const leftMs = this.leftMs;
    if (leftMs > NEAR_LEASE_MS / 2) return leftMs;
    const peers = network.peers().map(({ id }) => id);
    if (!peers.every((id) => rpc.supports(id, 'lease') && view.agreesWith(id))) return 0;
    if (peers.length === 0) {
      this.leasedAt = instant(clock);
      return NEAR_LEASE_MS;
    }
    this.renewal ??= this.renew(peers);
    return leftMs > NEAR_LEASE_MS / 4 ? leftMs : this.renewal;
  }

  /** Marks values as recently used, here and at their primaries. */
  touch(refs: readonly Ref[]): void {
    const { store, view, self } = this.context;
    const byPrimary = new Map<string, WireRef[]>();
    for (const ref of refs) {
      store.entries.get(ref);
      const primary = view.primaryOf(partitionOf(ref));
      if (primary !== self && !byPrimary.get(primary)?.push(refToWire(ref)))
        byPrimary.set(primary, [refToWire(ref)]);
    }
    for (const [primary, wire] of byPrimary)
      this.context.call(primary, 'touch', { refs: wire }).catch(ignore);
  }

  /** Call it when a term ends. The next may have other primaries, which know nothing of the watches. */
  closed(): void {
    this.leasedAt = this.renewal = undefined;
    this.onInvalidate('all');
  }

  /** Call it before the view changes. A member that announced that it is leaving has already given up its lease. */
  unlinked(member: string): void {
    const leasedUntil = this.context.view.leaves(member) ? 0 : (this.watchers.get(member)?.leasedUntil ?? 0);
    this.grantsEndAt = Math.max(this.grantsEndAt, leasedUntil);
    this.watchers.delete(member);
  }

  /** No term may open before this resolves, neither here nor at a member that asks this node for its partitions. */
  async untilGrantsEnd(): Promise<void> {
    const { clock } = this.context;
    while (clock.elapsed() < this.grantsEndAt) await clock.sleep(this.grantsEndAt - clock.elapsed());
  }

  handlers(): PoolHandlers<keyof WatchCalls> {
    const { store, terms, view } = this.context;
    return {
      lease: (_, from) => terms.isOpen && view.agreesWith(from) && this.watcherOf(from).grantLease(),
      invalidate: ({ slots }) => {
        for (const slot of slots) this.onInvalidate(isSlot(slot, 'slot'));
        return null;
      },
      touch: ({ refs }) => {
        for (const ref of refs) store.entries.get(refFromWire(ref));
        return null;
      },
    };
  }

  private get leftMs(): number {
    const { leasedAt } = this;
    const { clock } = this.context;
    if (!leasedAt) return 0;
    return Math.max(
      0,
      NEAR_LEASE_MS - Math.max(clock.now() - leasedAt.now, clock.elapsed() - leasedAt.elapsed),
    );
  }

  /** A member that does not answer delays the caller only until the lease would have ended. */
  private async renew(peers: readonly string[]): Promise<number> {
    const { terms, clock } = this.context;
    const [term, askedAt] = [terms.current, instant(clock)];
    const granted = Promise.all(
      peers.map((id) => this.context.call(id, 'lease', null).catch(() => false)),
    ).then((grants) => {
      if (!terms.isOpen || terms.current !== term) return;
      if (grants.every(Boolean)) this.leasedAt = askedAt;
      this.renewal = undefined;
    });
    await Promise.race([granted, clock.sleep(NEAR_LEASE_MS)]);
    return this.leftMs;
  }

  private watcherOf(member: string): Watcher {
    let watcher = this.watchers.get(member);
    if (!watcher) this.watchers.set(member, (watcher = new Watcher(this.context, member)));
    return watcher;
  }

  private changed(ref: Ref): void {
    if (!this.own && this.watchers.size === 0) return;
    const slot = watchSlotOf(ref);
    if (this.own?.delete(slot)) this.onInvalidate(slot);
    for (const watcher of this.watchers.values()) {
      if (!watcher.slots.delete(slot)) continue;
      this.invalidations++;
      watcher.invalidate(slot);
    }
  }
}
