import type { MemberOverview } from '../../protocol/overview.js';
import { sum } from './format.js';

export interface Repair {
  /**
   * - repairing: members are still going through their partitions after a change
   * - short: repair has finished, but some values still lack copies
   * - unknown: no value is known to lack a copy, but a reachable member has not reported
   * - alone: no second member is reachable to hold a copy
   */
  state: 'repairing' | 'short' | 'unknown' | 'alone' | 'whole';
  shortValues: number;
  partitions: number;
  repairedPartitions: number;
}

export function repairOf(members: readonly MemberOverview[]): Repair {
  const reachable = members.filter(({ state }) => state === 'connected');
  const shortValues = sum(reachable, ({ figures }) => figures?.underReplicated ?? 0);
  const partitions = sum(reachable, ({ figures }) => figures?.partitions ?? 0);
  const behind = sum(reachable, ({ figures }) => figures?.catchingUp ?? 0);
  const counts = { shortValues, partitions, repairedPartitions: Math.max(0, partitions - behind) };

  if (behind > 0) return { state: 'repairing', ...counts };
  if (shortValues > 0) return { state: 'short', ...counts };
  if (reachable.some(({ figures }) => !figures)) return { state: 'unknown', ...counts };
  return { state: reachable.length > 1 ? 'whole' : 'alone', ...counts };
}
