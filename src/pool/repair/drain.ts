import { SECOND } from '../../base/units.js';
import type { DrainState } from '../../protocol/reports.js';
import type { Context } from '../cluster/context.js';
import { CONTACT_AT_START_MS, type Homes } from '../cluster/partition-table.js';
import type { PartHolder } from '../large/part-holder.js';
import type { Caretaker } from './scheduler.js';

/** A hand-over ends when it has moved nothing for this long, and is called off when nobody has asked about it. */
export const DRAIN_STALL_MS = 20 * SECOND;
const DRAIN_UNATTENDED_MS = 5 * SECOND;

/**
 * Hands this node's data over. The node only says that it is leaving: it then ranks for no partition, repair
 * copies what it holds to those that do, and each copy here becomes a spare once another member has the first.
 * So what is still pinned here is what would be lost, and calling it off undoes nothing.
 */
export class Drain {
  private askedAt = 0;
  private hadHeirsAt = 0;
  private lastHeirs: string[] = [];
  private last = { activity: '', at: 0 };

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
    private readonly caretaker: Caretaker,
    private readonly partHolder: PartHolder,
  ) {}

  /** Begins or goes on. It is called off unless this is called again every few seconds. */
  step(): DrainState {
    const { clock, store, view } = this.context;
    this.askedAt = clock.elapsed();
    const { heirs } = this;
    if (heirs === 0) return this.withoutHeirs();
    [this.lastHeirs, this.hadHeirsAt] = [this.heirIds, this.askedAt];
    if (!view.isLeaving) {
      this.last = { activity: '', at: this.askedAt };
      this.setLeaving(true);
    }

    const heldBytes = store.ledger.bytes.pinned + store.ledger.bytes.cache;
    const movingBytes = Math.max(0, heldBytes - this.context.outgoingBytes);
    const activity = `${movingBytes} ${this.partHolder.readBack}`;
    if (activity !== this.last.activity) this.last = { activity, at: this.askedAt };
    // With nothing left here, the others' repairs are no longer this node's concern.
    const goal = heldBytes + store.ledger.bytes.tombstone === 0 ? 'synced' : 'repaired';
    const isIdle = this.caretaker.isIdle && this.partHolder.unfinishedBytes === undefined;
    const isDone = (isIdle && view.allAre(goal)) || this.askedAt - this.last.at >= DRAIN_STALL_MS;
    const left = isDone ? this.unique() : { leftBytes: store.ledger.bytes.pinned, placedBytes: 0 };
    return { isDone, heirs, movingBytes, ...left };
  }

  /** What would keep a hand-over that has not begun from being complete. */
  outlook(): Pick<DrainState, 'heirs' | 'placedBytes'> {
    return { heirs: this.heirs, placedBytes: this.context.view.isLeaving ? 0 : this.unique().placedBytes };
  }

  cancel(): void {
    if (this.context.view.isLeaving) this.setLeaving(false);
  }

  tick(): void {
    if (this.context.clock.elapsed() - this.askedAt > DRAIN_UNATTENDED_MS) this.cancel();
  }

  /** Call it when a term opens. A node that has handed over and is out of the pool keeps only what nobody took. */
  opened(): void {
    const { view, network, store } = this.context;
    if (!view.isLeaving || network.peers().length > 0 || network.listed().length > 0) return;
    for (const { id, isSpare } of store.parts.all()) if (isSpare) store.parts.delete(id);
    for (const partition of store.entries.table.partitions()) {
      const handedOver = store.entries.select(
        partition,
        ({ isSpare, kind }) => isSpare || kind === 'tombstone',
      );
      for (const ref of handedOver) store.entries.delete(ref);
    }
    this.setLeaving(false);
  }

  private get heirs(): number {
    return this.heirIds.length;
  }

  private get heirIds(): string[] {
    const { network, view } = this.context;
    return network.peers().flatMap(({ id }) => (view.leaves(id) ? [] : [id]));
  }

  /** The last member just stops. One whose heirs fell silent midway is not the last, unless a dial finds them down. */
  private withoutHeirs(): DrainState {
    const { network, view } = this.context;
    const absent = view.isLeaving ? this.context.absent() : [];
    const heirs = this.lastHeirs.filter((id) => absent.includes(id) && !network.isDown(id)).length;
    const isKnown = heirs === 0 || this.askedAt - this.hadHeirsAt >= CONTACT_AT_START_MS;
    return { isDone: this.homes.isOpen && isKnown, heirs, movingBytes: 0, ...this.unique() };
  }

  /** The pinned data here that is not a spare, and how much of that was placed with `--peer`. */
  private unique(): Pick<DrainState, 'leftBytes' | 'placedBytes'> {
    const { entries, parts } = this.context.store;
    let [leftBytes, placedBytes] = [
      entries.table.bytesIn('pinned') + (this.partHolder.unfinishedBytes ?? 0),
      0,
    ];
    for (const { id, size, mode, isSpare, isPlaced } of parts.all()) {
      if (mode === 'cache' || isSpare || !parts.isKept(id)) continue;
      leftBytes += size;
      if (isPlaced) placedBytes += size;
    }
    return { leftBytes, placedBytes };
  }

  private setLeaving(isLeaving: boolean): void {
    this.context.view.isLeaving = isLeaving;
    this.homes.viewChanged();
  }
}
