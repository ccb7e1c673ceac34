import type { MemberOverview } from '../../protocol/overview.js';
import { sum } from './format.js';

/** What memory is used for, in bytes. `other` is tombstones, and all that a member without figures holds. */
export type Memory = Record<'pinned' | 'spare' | 'cache' | 'other' | 'used' | 'free' | 'limit', number>;

/** Of those members that are in reach: what the others hold or offer is of no use now. */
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
