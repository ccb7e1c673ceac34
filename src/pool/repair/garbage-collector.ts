import { SECOND } from '../../base/units.js';
import type { Entry } from '../../store/entry.js';
import { deleteLost, mayStillHold } from '../client/lost-values.js';
import type { Router } from '../client/router.js';
import type { Context } from '../cluster/context.js';
import type { Homes } from '../cluster/partition-table.js';
import { rounds } from '../cluster/rounds.js';
import { LargeValue } from '../large/large-value.js';
import { decodeManifest, type Manifest } from '../model/manifest.js';

/** How long the pool must have been whole, and a tombstone there, before it is collected. */
export const COLLECT_AFTER_MS = 10 * SECOND;

/**
 * Removes what is kept only in case an absent member returns: tombstones, and the manifests of values that have
 * lost a part. The manifests go as soon as the pool is whole, and the tombstones once it has stayed so.
 */
export class Collector {
  private readonly run: () => void;
  private wholeSince: number | undefined;
  private collectedAt = -Infinity;
  private checkedTerm = 0;

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
    private readonly router: Router,
  ) {
    this.run = rounds(context, 'collect what is no longer needed', () => this.collect());
  }

  get isLongWhole(): boolean {
    return this.context.clock.elapsed() - (this.wholeSince ?? Infinity) >= COLLECT_AFTER_MS;
  }

  setWhole(isWhole: boolean): void {
    this.context.store.entries.leavesTombstones = !isWhole;
    this.wholeSince = isWhole ? (this.wholeSince ?? this.context.clock.elapsed()) : undefined;
  }

  tick(): void {
    const isRested = this.context.clock.elapsed() - this.collectedAt >= COLLECT_AFTER_MS / 2;
    const isUnchecked = this.wholeSince !== undefined && this.homes.term !== this.checkedTerm;
    if (isUnchecked || (this.isLongWhole && isRested)) this.run();
  }

  private async collect(): Promise<void> {
    const { context, homes } = this;
    this.collectedAt = context.clock.elapsed();
    const forgetting = context.store.entries.forgetTombstones(COLLECT_AFTER_MS);
    while (homes.isOpen && this.isLongWhole && !forgetting.next().done) await context.breathe();

    const { term } = homes;
    if (term === this.checkedTerm || this.wholeSince === undefined) return;
    const check = homes.guard();
    for (const { number } of homes.all()) {
      await context.breathe();
      for (const [ref, manifest] of this.manifestsIn(number)) {
        const opened = await LargeValue.open(context, manifest);
        if (opened instanceof LargeValue) await opened.close();
        check();
        const isLost = !(opened instanceof LargeValue) && mayStillHold(context, opened.unheard).length === 0;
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
