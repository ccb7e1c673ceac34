import { forEachLimited } from '../../base/async.js';
import type { KeyRouter } from '../client/router.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartHolder } from '../large/part-holder.js';
import { type AuditOptions, PartAudit } from './part-audit.js';

/** How many partitions, or parts of large values, repair works on at once. */
export const PARALLEL_REPAIRS = 4;

export class PartAuditor {
  /** Whether something has happened that the last audit may have missed. */
  isDue = false;
  isRunning = false;
  found = { sound: 0, short: 0, unlisted: 0 };

  constructor(
    private readonly context: PoolContext,
    private readonly router: KeyRouter,
    private readonly holder: PartHolder,
  ) {}

  async audit(options: AuditOptions): Promise<void> {
    const { context, router, holder } = this;
    const { parts } = context.store;
    const found = { sound: 0, short: 0, unlisted: 0 };
    [this.isDue, this.isRunning] = [false, true];
    try {
      await forEachLimited(parts.all(), PARALLEL_REPAIRS, async ({ id }) => {
        await context.background.yieldIfDue();
        const part = parts.isKept(id) && !holder.isBeingWritten(id) && parts.get(id);
        if (part) found[await new PartAudit(context, router, holder, part, options).run()]++;
      });
    } catch (error) {
      this.isDue = true;
      throw error;
    } finally {
      this.isRunning = false;
    }
    this.found = found;
  }
}
