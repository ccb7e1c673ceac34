import { SECOND } from '../../base/units.js';
import type { Entry } from '../../store/entry.js';
import { deleteLost, mayStillHold } from '../client/lost-values.js';
import type { KeyRouter } from '../client/router.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import { LargeValue } from '../large/large-value.js';
import { decodeManifest, type Manifest } from '../model/manifest.js';

/** A tombstone is collected once it is this old, and the pool has been healthy for this long. */
export const COLLECT_AFTER_MS = 10 * SECOND;

/**
 * Removes what is kept only in case an offline member returns. The manifests of values that have lost a part are
 * deleted as soon as the pool is healthy, and tombstones once it has stayed healthy for COLLECT_AFTER_MS.
 */
export class GarbageCollector {
  private readonly run: () => void;
  private healthySince: number | undefined;
  private collectedAt = -Infinity;
  private checkedTerm = 0;

  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
    private readonly router: KeyRouter,
  ) {
    this.run = context.background.coalesced('collect what is no longer needed', () => this.collect());
  }

  get hasStayedHealthy(): boolean {
    return this.context.clock.elapsed() - (this.healthySince ?? Infinity) >= COLLECT_AFTER_MS;
  }

  setHealthy(isHealthy: boolean): void {
    this.context.store.entries.leavesTombstones = !isHealthy;
    this.healthySince = isHealthy ? (this.healthySince ?? this.context.clock.elapsed()) : undefined;
  }

  tick(): void {
    const isRested = this.context.clock.elapsed() - this.collectedAt >= COLLECT_AFTER_MS / 2;
    const isUnchecked = this.healthySince !== undefined && this.context.terms.current !== this.checkedTerm;
    if (isUnchecked || (this.hasStayedHealthy && isRested)) this.run();
  }

  private async collect(): Promise<void> {
    const { context, partitionTable } = this;
    this.collectedAt = context.clock.elapsed();
    const forgetting = context.store.entries.forgetTombstones(COLLECT_AFTER_MS);
    while (context.terms.isOpen && this.hasStayedHealthy && !forgetting.next().done)
      await context.background.yieldIfDue();

    const term = context.terms.current;
    if (term === this.checkedTerm || this.healthySince === undefined) return;
    const check = context.terms.guard();
    for (const { number } of partitionTable.all()) {
      await context.background.yieldIfDue();
      for (const [ref, manifest] of this.manifestsIn(number)) {
        const opened = await LargeValue.open(context, manifest);
        if (opened instanceof LargeValue) await opened.close();
        check();
        const isLost =
          !(opened instanceof LargeValue) && mayStillHold(context, opened.unanswered).length === 0;
        if (isLost) await deleteLost(this.router, ref, manifest);
      }
    }
    this.checkedTerm = term;
  }

  private manifestsIn(partition: number): [Pick<Entry, 'hi' | 'lo'>, Manifest][] {
    const found = this.context.store.entries.select(partition, ({ kind }) => kind === 'manifest');
    return found.map(({ hi, lo, value }) => [{ hi, lo }, decodeManifest(value)]);
  }
}
