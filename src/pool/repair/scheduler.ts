import { forEachLimited } from '../../base/async.js';
import { MINUTE, SECOND } from '../../base/units.js';
import type { KeyRouter } from '../client/router.js';
import type { PoolContext } from '../cluster/context.js';
import { isRetryable } from '../cluster/retryable.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import type { Partition } from '../cluster/partition.js';
import { AGREEMENT_TIMEOUT_MS } from '../cluster/terms.js';
import type { MemberStatus, RepairProgress } from '../cluster/view.js';
import type { PartHolder } from '../large/part-holder.js';
import { relocateExcess } from './excess.js';
import { GarbageCollector } from './garbage-collector.js';
import { PARALLEL_REPAIRS, PartAuditor } from './part-auditor.js';
import type { RepairDependencies } from './repair-entry.js';
import { repairPartition } from './repair-partition.js';

/** Repair that was not caused by a view change takes at most this share of the time. */
const ROUTINE_REPAIR_SHARE = 1 / 10;
const MAX_REPAIR_REST_MS = 1 * MINUTE;
/** How long an unreachable member is waited for before its copies are rebuilt elsewhere. */
const OFFLINE_GRACE_MS = 30 * SECOND;

/** Newly freed space is announced to the members once it reaches this share of the node's memory. */
const ANNOUNCED_SHARE = 1 / 64;
const RETRY_MS = 100;

/**
 * Decides when to repair. Each term has two passes over this node's partitions and parts:
 *
 * 1. The sync pass moves no values. It drops stale copies, and promotes spare copies that have become the only copy. A
 *    primary that has finished it grants leases. Once every member has, spare copies may be evicted again.
 * 2. The copy pass makes the missing copies. It runs again when a member reports free space or evicted spare copies.
 */
export class RepairScheduler {
  progress: RepairProgress = 'repaired';
  freed = 0;
  yielded = 0;
  readonly auditor: PartAuditor;
  private readonly context: PoolContext;
  private readonly collector: GarbageCollector;
  private readonly run: () => void;
  /** When each member lost its link. An entry stays for as long as the member is expected back with its data. */
  private readonly unreachableSince = new Map<string, number>();
  private isRelocationDue = false;
  private wasAuditedHealthy = true;
  private openedAt = 0;
  /** When the next routine round may start. It is 0 if the next round is urgent. */
  private restUntil = 0;
  private leastRoomBytes = Infinity;
  private expirations = 0;

  constructor(
    private readonly deps: RepairDependencies,
    private readonly partitionTable: PartitionTable,
    private readonly router: KeyRouter,
    partHolder: PartHolder,
    private readonly announce: () => void,
  ) {
    const context = (this.context = deps.context);
    this.auditor = new PartAuditor(context, router, partHolder);
    this.collector = new GarbageCollector(context, partitionTable, router);
    this.run = context.background.coalesced('repair the pool', () => this.tryRound());
  }

  /** The number of under-replicated values and parts. Those not checked since the last view change count too. */
  get underReplicated(): number {
    const { entries, parts } = this.context.store;
    const ofParts = this.progress === 'behind' ? parts.partCount : this.auditor.found.short;
    if (!this.context.terms.isOpen) return entries.table.count - entries.table.tombstoneCount + ofParts;
    const shortIn = ({ number, isSynced, underReplicated, replicas }: Partition): number =>
      isSynced ? underReplicated : Math.max(entries.table.countIn(number), replicas.length);
    return this.partitionTable.all().reduce((sum, partition) => sum + shortIn(partition), ofParts);
  }

  /** Whether the pool is healthy: every member on the list is reachable, and all have finished the sync pass. */
  get isHealthy(): boolean {
    return this.haveAllSynced && this.context.unreachable().length === 0;
  }

  /** Whether this node has made all the copies that it could, and no part is waiting for an audit. */
  get isIdle(): boolean {
    const { context, auditor } = this;
    return context.terms.isOpen && this.progress === 'repaired' && !auditor.isDue && !auditor.isRunning;
  }

  linked(id: string): void {
    this.unreachableSince.delete(id);
  }

  unlinked(id: string): void {
    this.unreachableSince.set(id, this.context.clock.elapsed());
  }

  closed(): void {
    this.progress = 'behind';
    this.wasAuditedHealthy = false;
    this.isRelocationDue = true;
    this.context.store.ledger.mayEvictSpares = false;
    this.collector.setHealthy(false);
  }

  opened(): void {
    this.openedAt = this.context.clock.elapsed();
    this.run();
  }

  heard(status: MemberStatus, before: MemberStatus | undefined): void {
    if (before && status.freed !== before.freed) this.markDue('degraded');
    if (before && status.yielded !== before.yielded) this.markDue('all');
    const fields = ['epoch', 'echo', 'progress'] as const;
    if (fields.some((field) => status[field] !== before?.[field])) this.review();
  }

  /** Call it when an allowance or this node's limit has changed. */
  limitsChanged(): void {
    this.freed++;
    this.restUntil = 0;
    this.markDue('degraded');
    this.announce();
    this.run();
  }

  tick(): void {
    const { ledger, lru, entries } = this.context.store;
    if (lru.evictions.spare !== this.yielded) this.markDue('all');
    this.yielded = lru.evictions.spare;

    const roomBytes = ledger.roomFor('spare');
    const hasFreed = roomBytes - this.leastRoomBytes > ledger.capacityBytes * ANNOUNCED_SHARE;
    this.leastRoomBytes = hasFreed ? roomBytes : Math.min(roomBytes, this.leastRoomBytes);
    // The expired entries may have been among those counted as under-replicated.
    if (hasFreed || entries.expirations !== this.expirations) {
      this.expirations = entries.expirations;
      this.freed++;
      this.markDue('degraded');
    }
    this.review();
    this.collector.tick();
    if (this.hasWork) this.run();
  }

  /** Whether a round might find work. It keeps an idle node from running a round on every tick. */
  private get hasWork(): boolean {
    const isAuditDue = !this.wasAuditedHealthy || this.auditor.found.unlisted > 0;
    if (!this.isIdle || isAuditDue || this.unreachableSince.size > 0 || this.context.store.ledger.hasExcess)
      return true;
    return this.partitionTable.all().some(({ isSynced, isRepairDue }) => !isSynced || isRepairDue);
  }

  private get haveAllSynced(): boolean {
    return (
      this.context.terms.isOpen && this.progress !== 'behind' && this.context.view.allHaveReached('synced')
    );
  }

  private review(): void {
    const { haveAllSynced } = this;
    if (haveAllSynced) this.context.store.ledger.mayEvictSpares = true;
    this.collector.setHealthy(this.isHealthy);
    if (haveAllSynced && this.progress === 'synced') this.run();
  }

  private markDue(at: 'all' | 'degraded'): void {
    const { auditor, partitionTable, context } = this;
    for (const partition of partitionTable.all()) {
      if (at === 'all') partition.requestRepair();
      else partition.retryRepair();
    }
    if (at === 'all' || auditor.found.short > 0 || context.store.ledger.hasExcess) auditor.isDue = true;
    this.isRelocationDue = true;
  }

  /** Stops waiting for the members that are down, removed, or past OFFLINE_GRACE_MS. */
  private endGracePeriods(): void {
    const { clock, network } = this.context;
    for (const [id, since] of this.unreachableSince) {
      const isOver = clock.elapsed() - since >= OFFLINE_GRACE_MS;
      if (!isOver && !network.isDown(id) && network.listed().includes(id)) continue;
      this.unreachableSince.delete(id);
      this.restUntil = 0;
      this.markDue('degraded');
    }
  }

  private advance(progress: RepairProgress): void {
    if (this.progress === progress) return;
    this.progress = progress;
    this.announce();
    this.review();
  }

  private async tryRound(): Promise<void> {
    try {
      if (this.context.terms.isOpen) await this.round(this.context.terms.guard());
    } catch (error) {
      if (!isRetryable(error)) throw error;
      await this.context.clock.sleep(RETRY_MS * this.context.random());
      this.run();
    }
  }

  private async round(check: () => void): Promise<void> {
    const { context, auditor, collector } = this;
    const { clock, store, view } = context;
    await this.repairAll(({ isSynced }) => !isSynced, false);
    if (this.progress === 'behind') {
      await auditor.audit({ mayCopy: false, hasStayedHealthy: false, check });
      if (auditor.found.short > 0 || view.isLeaving || store.ledger.hasExcess) auditor.isDue = true;
      check();
      this.advance('synced');
    }

    // Until all members have synced, they refuse a copy that needs a spare copy's room, so this waits a while.
    if (!this.haveAllSynced && clock.elapsed() - this.openedAt < AGREEMENT_TIMEOUT_MS) return;
    this.endGracePeriods();
    // A member that has only just become unreachable may return with its data, but a drain cannot wait for it.
    const isAnyLeaving = view.staying.length <= context.network.peers().length;
    const mayCopy = this.unreachableSince.size === 0 || isAnyLeaving;
    const isRoutine = this.progress === 'repaired' && this.restUntil > 0 && !view.isLeaving;
    if (isRoutine && clock.elapsed() < this.restUntil) return;
    const startedAt = clock.elapsed();
    await this.repairAll(({ isRepairDue }) => isRepairDue, mayCopy);
    const { hasStayedHealthy } = collector;
    // An interrupted write may have orphaned parts after the first audit, so a healthy pool audits again.
    if (auditor.isDue || (hasStayedHealthy && (!this.wasAuditedHealthy || auditor.found.unlisted > 0))) {
      await auditor.audit({ mayCopy: mayCopy || store.ledger.hasExcess, hasStayedHealthy, check });
      check();
      this.wasAuditedHealthy ||= hasStayedHealthy;
    }
    if (this.isRelocationDue && store.ledger.hasExcess) {
      this.isRelocationDue = false;
      await relocateExcess(context, this.router);
    }
    check();
    const restMs = isRoutine ? (clock.elapsed() - startedAt) / ROUTINE_REPAIR_SHARE : 0;
    this.restUntil = startedAt + Math.min(restMs, MAX_REPAIR_REST_MS);
    this.advance('repaired');
  }

  private repairAll(isWanted: (partition: Partition) => boolean, mayCopy: boolean): Promise<void> {
    const { deps, partitionTable } = this;
    return forEachLimited(partitionTable.all().filter(isWanted), PARALLEL_REPAIRS, (partition) =>
      repairPartition(deps, partitionTable, partition, mayCopy),
    );
  }
}
