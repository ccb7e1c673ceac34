import type { MemberOverview } from '../../protocol/overview.js';
import { sum } from './format.js';

export interface Repair {
  /**
   * - repairing: members are still going through their partitions after a change
   * - short: that is done, and values lack copies all the same
   * - unknown: nothing is known to be short, but a member in reach has not said
   * - alone: no second member is in reach to hold a copy
   */
  state: 'repairing' | 'short' | 'unknown' | 'alone' | 'whole';
  shortValues: number;
  partitions: number;
  repairedPartitions: number;
}

export function repairOf(members: readonly MemberOverview[]): Repair {
  const inReach = members.filter(({ state }) => state === 'connected');
  const shortValues = sum(inReach, ({ figures }) => figures?.underReplicated ?? 0);
  const partitions = sum(inReach, ({ figures }) => figures?.partitions ?? 0);
  const behind = sum(inReach, ({ figures }) => figures?.catchingUp ?? 0);
  const counts = { shortValues, partitions, repairedPartitions: Math.max(0, partitions - behind) };

  if (behind > 0) return { state: 'repairing', ...counts };
  if (shortValues > 0) return { state: 'short', ...counts };
  if (inReach.some(({ figures }) => !figures)) return { state: 'unknown', ...counts };
  return { state: inReach.length > 1 ? 'whole' : 'alone', ...counts };
}
