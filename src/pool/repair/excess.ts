import { forEachLimited } from '../../base/async.js';
import { PARALLEL_PARTITIONS } from '../client/pool-wide.js';
import type { KeyRouter } from '../client/router.js';
import type { PoolContext } from '../cluster/context.js';
import { isLive } from '../model/versions.js';

/** After this many entries in a row have found no room elsewhere, the rest are left for a later round. */
const MAX_FAILURES = 256;

/**
 * Moves entries to members that have room, while their writer is over its allowance here or this node is over its
 * limit. An entry that fits nowhere stays. The parts of large values are moved by their audit instead.
 */
export async function relocateExcess(context: PoolContext, router: KeyRouter): Promise<void> {
  const { entries, ledger } = context.store;
  let failures = 0;
  await forEachLimited(entries.table.partitions(), PARALLEL_PARTITIONS, async (partition) => {
    if (failures >= MAX_FAILURES || !ledger.hasExcess) return;
    await context.background.yieldIfDue();
    const held = entries.select(partition, (entry) => isLive(entry) && ledger.isOver(entry.writer));
    for (const entry of held) {
      if (failures >= MAX_FAILURES || !ledger.isOver(entry.writer)) continue;
      failures = (await router.relocate(entry, context.self)) ? 0 : failures + 1;
    }
  });
}
