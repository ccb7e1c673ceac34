import type { MemberOverview } from '../../protocol/overview.js';
import { sum } from './format.js';

/** Memory use in bytes. `other` is tombstones, plus everything on members that report no metrics. */
export type Memory = Record<'pinned' | 'spare' | 'cache' | 'other' | 'used' | 'free' | 'limit', number>;

/** Sums over the reachable members only, because the memory of the others cannot be used now. */
export function memoryOf(members: readonly MemberOverview[]): Memory {
  const reachable = members.filter(({ state }) => state === 'connected');
  const pinned = sum(reachable, ({ figures }) => figures?.pinnedBytes ?? 0);
  const spare = sum(reachable, ({ figures }) => figures?.spareBytes ?? 0);
  const cache = sum(reachable, ({ figures }) => figures?.cacheBytes ?? 0);
  const used = sum(reachable, ({ usedBytes }) => usedBytes);
  return {
    pinned,
    spare,
    cache,
    other: Math.max(0, used - pinned - spare - cache),
    used,
    free: sum(reachable, ({ usedBytes, limitBytes }) => Math.max(0, limitBytes - usedBytes)),
    limit: sum(reachable, ({ limitBytes }) => limitBytes),
  };
}
