/** The metrics that a member reports about itself to other members. */
import * as z from 'zod';
import type { MemberFigures } from '../../protocol/overview.js';
import { MAX_SERVICES } from '../../run/node/cluster/catalog.js';
import type { LatencySample } from './recent-latencies.js';

export interface MemberReport {
  readonly limitBytes: number;
  readonly usedBytes: number;
  /** Null for a member whose release reports only `limitBytes` and `usedBytes`. */
  readonly figures: MemberFigures | null;
  readonly services: { name: string; requests: number; failures: number; recent: LatencySample }[];
}

const count = z.int().min(0);

/** Validates another member's report and strips unknown fields, because it ends up in the dashboard and /metrics. */
export const memberReportSchema: z.ZodType<MemberReport> = z.object({
  limitBytes: count,
  usedBytes: count,
  figures: z
    .object({
      boot: z.string().max(32),
      uptimeMs: count,
      pinnedBytes: count,
      spareBytes: count,
      cacheBytes: count,
      underPressure: z.boolean(),
      keys: count,
      blocks: count,
      underReplicated: count,
      partitions: count,
      catchingUp: count,
      counters: z.object({
        reads: count,
        hits: count,
        misses: count,
        writes: count,
        deletes: count,
        bytesIn: count,
        bytesOut: count,
        evictions: count,
      }),
    })
    .nullable()
    .default(null),
  services: z
    .array(
      z.object({
        name: z.string(),
        requests: count,
        failures: count,
        recent: z.array(z.tuple([z.int(), count])),
      }),
    )
    .max(MAX_SERVICES)
    .default([]),
});
