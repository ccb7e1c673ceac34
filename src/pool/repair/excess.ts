import { forEachLimited } from '../../base/async.js';
import { PARALLEL_PARTITIONS } from '../client/pool-wide.js';
import type { Router } from '../client/router.js';
import type { Context } from '../cluster/context.js';
import { isLive } from '../model/versions.js';

/** How many entries in a row may find no room elsewhere before the rest are left for later. */
const MAX_FAILURES = 256;

/**
 * Moves entries to members with room, while their writer is over its allowance here or this node is over what it
 * offers. What fits nowhere stays. Parts are moved by their audit.
 */
export async function shedEntries(context: Context, router: Router): Promise<void> {
  const { entries, ledger } = context.store;
  let failures = 0;
  await forEachLimited(entries.table.partitions(), PARALLEL_PARTITIONS, async (partition) => {
    if (failures >= MAX_FAILURES || !ledger.hasExcess) return;
    await context.breathe();
    const held = entries.select(partition, (entry) => isLive(entry) && ledger.isOver(entry.writer));
    for (const entry of held) {
      if (failures >= MAX_FAILURES || !ledger.isOver(entry.writer)) continue;
      failures = (await router.relocate(entry, context.self)) ? 0 : failures + 1;
    }
  });
}
