import { SECOND } from '../../base/units.js';
import type { DrainState } from '../../protocol/reports.js';
import type { PoolContext } from '../cluster/context.js';
import { CONTACT_AT_START_MS } from '../cluster/terms.js';
import type { PartHolder } from '../large/part-holder.js';
import { isLive } from '../model/versions.js';
import type { RepairScheduler } from './scheduler.js';

/** A drain ends when it has moved nothing for this long. */
export const DRAIN_STALL_MS = 20 * SECOND;
const DRAIN_UNATTENDED_MS = 5 * SECOND;

/**
 * Hands this node's data off before it stops or leaves. The node only announces that it is leaving, and so drops out of
 * every ranking. Ordinary repair then copies its data away, and each copy here becomes a spare copy once another member
 * has the first. What is still pinned here is therefore what would be lost, and cancelling needs no undo.
 */
export class Drain {
  private askedAt = 0;
  private hadSuccessorsAt = 0;
  private lastSuccessors: string[] = [];
  private last = { activity: '', at: 0 };

  constructor(
    private readonly context: PoolContext,
    private readonly repairScheduler: RepairScheduler,
    private readonly partHolder: PartHolder,
  ) {}

  /** Starts or continues the drain. It is cancelled unless this is called every DRAIN_UNATTENDED_MS. */
  step(): DrainState {
    const { clock, store, view } = this.context;
    this.askedAt = clock.elapsed();
    const heirs = this.successors.length;
    if (heirs === 0) return this.withoutSuccessors();
    [this.lastSuccessors, this.hadSuccessorsAt] = [this.successors, this.askedAt];
    if (!view.isLeaving) {
      this.last = { activity: '', at: this.askedAt };
      this.setLeaving(true);
    }

    const heldBytes = store.ledger.bytes.pinned + store.ledger.bytes.cache;
    const movingBytes = Math.max(0, heldBytes - this.partHolder.outgoingBytes);
    const activity = `${movingBytes} ${this.partHolder.readBack}`;
    if (activity !== this.last.activity) this.last = { activity, at: this.askedAt };
    // With nothing left here, the others' repairs are no longer this node's concern.
    const goal = heldBytes + store.ledger.bytes.tombstone === 0 ? 'synced' : 'repaired';
    const isIdle = this.repairScheduler.isIdle && this.partHolder.unfinishedBytes === undefined;
    const isDone = (isIdle && view.allHaveReached(goal)) || this.askedAt - this.last.at >= DRAIN_STALL_MS;
    const left = isDone ? this.unique() : { leftBytes: store.ledger.bytes.pinned, placedBytes: 0 };
    return { isDone, heirs, movingBytes, ...left };
  }

  /** Predicts what would keep a drain from completing. `heirs` is the public name for the number of successors. */
  outlook(): Pick<DrainState, 'heirs' | 'placedBytes'> {
    const placedBytes = this.context.view.isLeaving ? 0 : this.unique().placedBytes;
    return { heirs: this.successors.length, placedBytes };
  }

  cancel(): void {
    if (this.context.view.isLeaving) this.setLeaving(false);
  }

  tick(): void {
    if (this.context.clock.elapsed() - this.askedAt > DRAIN_UNATTENDED_MS) this.cancel();
  }

  /** Call it when a term opens. A node that has drained and left keeps only what no other member took. */
  opened(): void {
    const { view, network, store } = this.context;
    if (!view.isLeaving || network.peers().length > 0 || network.listed().length > 0) return;
    for (const { id, isSpare } of store.parts.all()) if (isSpare) store.parts.delete(id);
    for (const partition of store.entries.table.partitions()) {
      const handedOff = store.entries.select(partition, (entry) => entry.isSpare || !isLive(entry));
      for (const ref of handedOff) store.entries.delete(ref);
    }
    this.setLeaving(false);
  }

  private get successors(): string[] {
    const { network, view } = this.context;
    return network.peers().flatMap(({ id }) => (view.leaves(id) ? [] : [id]));
  }

  /**
   * Handles a drain with no successor. The last member of a pool just stops. A node whose successors became unreachable
   * during the drain is not the last member, unless their ports refuse connections.
   */
  private withoutSuccessors(): DrainState {
    const { network, view } = this.context;
    const unreachable = view.isLeaving ? this.context.unreachable() : [];
    const heirs = this.lastSuccessors.filter((id) => unreachable.includes(id) && !network.isDown(id)).length;
    const isKnown = heirs === 0 || this.askedAt - this.hadSuccessorsAt >= CONTACT_AT_START_MS;
    return { isDone: this.context.terms.isOpen && isKnown, heirs, movingBytes: 0, ...this.unique() };
  }

  /** The pinned data that only this node has, and how much of that was placed here with `--peer`. */
  private unique(): Pick<DrainState, 'leftBytes' | 'placedBytes'> {
    const { entries, parts } = this.context.store;
    let leftBytes = entries.table.bytesIn('pinned') + (this.partHolder.unfinishedBytes ?? 0);
    let placedBytes = 0;
    for (const { id, size, mode, isSpare, isPlaced } of parts.all()) {
      if (mode === 'cache' || isSpare || !parts.isKept(id)) continue;
      leftBytes += size;
      if (isPlaced) placedBytes += size;
    }
    return { leftBytes, placedBytes };
  }

  private setLeaving(isLeaving: boolean): void {
    this.context.view.isLeaving = isLeaving;
    this.context.terms.viewChanged();
  }
}
