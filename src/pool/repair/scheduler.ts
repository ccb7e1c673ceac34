import { forEachLimited } from '../../base/async.js';
import { MINUTE, SECOND } from '../../base/units.js';
import type { Router } from '../client/router.js';
import { type Context, isUpheaval } from '../cluster/context.js';
import { AGREEMENT_TIMEOUT_MS, type Homes, type Partition } from '../cluster/partition-table.js';
import { rounds } from '../cluster/rounds.js';
import type { PartHolder } from '../large/part-holder.js';
import type { Progress, Status } from '../placement/view.js';
import { Auditor, PARALLEL_REPAIRS } from './auditor.js';
import { shedEntries } from './excess.js';
import { Collector } from './garbage-collector.js';
import { repair } from './repair-partition.js';

/** Repair that no change of members called for takes at most this share of the time. */
const ROUTINE_REPAIR_SHARE = 1 / 10;
const MAX_REPAIR_REST_MS = 1 * MINUTE;
/** How long the copies on a member that fell silent are not made again elsewhere. */
const ABSENCE_GRACE_MS = 30 * SECOND;

/** Room that comes free is news once it is this share of the node. */
const NEWSWORTHY_SHARE = 1 / 64;
const RETRY_MS = 100;

/**
 * Decides when to repair. Each term starts with a quick pass that moves no value, after which leases are given
 * and spares may give way again. Copies are made after that, and made again whenever a member has news.
 */
export class Caretaker {
  progress: Progress = 'repaired';
  freed = 0;
  yielded = 0;
  readonly auditor: Auditor;
  private readonly collector: Collector;
  private readonly run: () => void;
  /** When each member lost its link, while it may well come back with all that it held. */
  private readonly absences = new Map<string, number>();
  private isShedDue = false;
  private wasAuditedWhole = true;
  private openedAt = 0;
  private restUntil = 0;
  private leastRoomBytes = Infinity;
  private expirations = 0;

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
    private readonly router: Router,
    partHolder: PartHolder,
    private readonly onNews: () => void,
  ) {
    this.auditor = new Auditor(context, router, partHolder);
    this.collector = new Collector(context, homes, router);
    this.run = rounds(context, 'repair the pool', () => this.tryRound());
  }

  /** Values and parts that lack a copy. What has not been looked at since the members changed counts too. */
  get underReplicated(): number {
    const { entries, parts } = this.context.store;
    const ofParts = this.progress === 'behind' ? parts.partCount : this.auditor.found.short;
    if (!this.homes.isOpen) return entries.table.count - entries.table.tombstoneCount + ofParts;
    const shortIn = ({ number, isSynced, short, holders }: Partition): number =>
      isSynced ? short : Math.max(entries.table.countIn(number), holders.size);
    return this.homes.all().reduce((sum, partition) => sum + shortIn(partition), ofParts);
  }

  /** Whether every member on the list is in reach, and none has a stale copy or an unlisted part. */
  get isWhole(): boolean {
    return this.isSettled && this.context.absent().length === 0;
  }

  /** Whether this node has made the copies that it could, with no part waiting to be looked at. */
  get isIdle(): boolean {
    return (
      this.homes.isOpen && this.progress === 'repaired' && !this.auditor.isDue && !this.auditor.isRunning
    );
  }

  linked(id: string): void {
    this.absences.delete(id);
  }

  unlinked(id: string): void {
    this.absences.set(id, this.context.clock.elapsed());
  }

  closed(): void {
    this.progress = 'behind';
    this.wasAuditedWhole = false;
    this.isShedDue = true;
    this.context.store.ledger.sparesMayGo = false;
    this.collector.setWhole(false);
  }

  opened(): void {
    this.openedAt = this.context.clock.elapsed();
    this.run();
  }

  heard(status: Status, before: Status | undefined): void {
    if (before && status.freed !== before.freed) this.lookAgain('flawed');
    if (before && status.yielded !== before.yielded) this.lookAgain('all');
    const fields = ['epoch', 'echo', 'progress'] as const;
    if (fields.some((field) => status[field] !== before?.[field])) this.review();
  }

  /** An allowance or the node's offer has changed. */
  limitsChanged(): void {
    this.freed++;
    this.restUntil = 0;
    this.lookAgain('flawed');
    this.onNews();
    this.run();
  }

  tick(): void {
    const { ledger, lru, entries } = this.context.store;
    if (lru.evictions.spare !== this.yielded) this.lookAgain('all');
    this.yielded = lru.evictions.spare;

    const roomBytes = ledger.roomFor('spare');
    const hasFreed = roomBytes - this.leastRoomBytes > ledger.capacityBytes * NEWSWORTHY_SHARE;
    this.leastRoomBytes = hasFreed ? roomBytes : Math.min(roomBytes, this.leastRoomBytes);
    // What expired may have been among the entries that are counted as short.
    if (hasFreed || entries.expirations !== this.expirations) {
      this.expirations = entries.expirations;
      this.freed++;
      this.lookAgain('flawed');
    }
    this.review();
    this.collector.tick();
    if (this.hasWork) this.run();
  }

  /** It errs towards yes. It is here so that an idle node does not go through a round on every beat. */
  private get hasWork(): boolean {
    const isAuditDue = !this.wasAuditedWhole || this.auditor.found.unlisted > 0;
    if (!this.isIdle || isAuditDue || this.absences.size > 0 || this.context.store.ledger.hasExcess)
      return true;
    return this.homes.all().some(({ isSynced, repair }) => !isSynced || repair === 'due');
  }

  private get isSettled(): boolean {
    return this.homes.isOpen && this.progress !== 'behind' && this.context.view.allAre('synced');
  }

  private review(): void {
    const { isSettled } = this;
    if (isSettled) this.context.store.ledger.sparesMayGo = true;
    this.collector.setWhole(this.isWhole);
    if (isSettled && this.progress === 'synced') this.run();
  }

  private lookAgain(at: 'all' | 'flawed'): void {
    const { auditor, homes, context } = this;
    for (const partition of homes.all())
      if (at === 'all' || partition.repair === 'flawed') partition.repair = 'due';
    if (at === 'all' || auditor.found.short > 0 || context.store.ledger.hasExcess) auditor.isDue = true;
    this.isShedDue = true;
  }

  /** Whether to make copies. It does not pay while a member has only just fallen silent, unless one is leaving. */
  private mayCopy(): boolean {
    const { clock, network, view } = this.context;
    for (const [id, since] of this.absences) {
      const isOver = clock.elapsed() - since >= ABSENCE_GRACE_MS;
      if (!isOver && !network.isDown(id) && network.listed().includes(id)) continue;
      this.absences.delete(id);
      this.restUntil = 0;
      this.lookAgain('flawed');
    }
    return this.absences.size === 0 || view.staying.length <= network.peers().length;
  }

  private advance(progress: Progress): void {
    if (this.progress === progress) return;
    this.progress = progress;
    this.onNews();
    this.review();
  }

  private async tryRound(): Promise<void> {
    try {
      if (this.homes.isOpen) await this.round(this.homes.guard());
    } catch (error) {
      if (!isUpheaval(error)) throw error;
      await this.context.clock.sleep(RETRY_MS * this.context.random());
      this.run();
    }
  }

  private async round(check: () => void): Promise<void> {
    const { context, auditor, collector } = this;
    const { clock, store, view } = context;
    await this.repairAll(({ isSynced }) => !isSynced, false);
    if (this.progress === 'behind') {
      await auditor.audit({ mayCopy: false, isWhole: false, check });
      if (auditor.found.short > 0 || view.isLeaving || store.ledger.hasExcess) auditor.isDue = true;
      check();
      this.advance('synced');
    }

    // Until all have synced, no spare would give way to a copy that is on the move.
    if (!this.isSettled && clock.elapsed() - this.openedAt < AGREEMENT_TIMEOUT_MS) return;
    const mayCopy = this.mayCopy();
    const isRoutine = this.progress === 'repaired' && this.restUntil > 0 && !view.isLeaving;
    if (isRoutine && clock.elapsed() < this.restUntil) return;
    const startedAt = clock.elapsed();
    await this.repairAll(({ repair }) => repair === 'due', mayCopy);
    const isWhole = collector.isLongWhole;
    // A write that was interrupted as the members changed may have left parts behind, after the first audit.
    if (auditor.isDue || (isWhole && (!this.wasAuditedWhole || auditor.found.unlisted > 0))) {
      await auditor.audit({ mayCopy: mayCopy || store.ledger.hasExcess, isWhole, check });
      check();
      this.wasAuditedWhole ||= isWhole;
    }
    if (this.isShedDue && store.ledger.hasExcess) {
      this.isShedDue = false;
      await shedEntries(context, this.router);
    }
    check();
    const restMs = isRoutine ? (clock.elapsed() - startedAt) / ROUTINE_REPAIR_SHARE : 0;
    this.restUntil = startedAt + Math.min(restMs, MAX_REPAIR_REST_MS);
    this.advance('repaired');
  }

  private repairAll(isWanted: (partition: Partition) => boolean, mayCopy: boolean): Promise<void> {
    const { context, homes } = this;
    return forEachLimited(homes.all().filter(isWanted), PARALLEL_REPAIRS, (partition) =>
      repair(context, homes, partition, mayCopy),
    );
  }
}
