import type { MemberOverview } from '../../protocol/overview.js';
import { sum } from './format.js';

/** What memory is used for, in bytes. `other` is tombstones, and all that a member without figures holds. */
export type Memory = Record<'pinned' | 'spare' | 'cache' | 'other' | 'used' | 'free' | 'limit', number>;

/** Of those members that are in reach: what the others hold or offer is of no use now. */
export function memoryOf(members: readonly MemberOverview[]): Memory {
  const inReach = members.filter(({ state }) => state === 'connected');
  const pinned = sum(inReach, ({ figures }) => figures?.pinnedBytes ?? 0);
  const spare = sum(inReach, ({ figures }) => figures?.spareBytes ?? 0);
  const cache = sum(inReach, ({ figures }) => figures?.cacheBytes ?? 0);
  const used = sum(inReach, ({ usedBytes }) => usedBytes);
  return {
    pinned,
    spare,
    cache,
    other: Math.max(0, used - pinned - spare - cache),
    used,
    free: sum(inReach, ({ usedBytes, limitBytes }) => Math.max(0, limitBytes - usedBytes)),
    limit: sum(inReach, ({ limitBytes }) => limitBytes),
  };
}
