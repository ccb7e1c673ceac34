import * as z from 'zod';
import type { MemberFigures } from '../../protocol/overview.js';
import { MAX_SERVICES } from '../../run/node/cluster/catalog.js';

const count = z.int().min(0);

const counters = z.object({
  reads: count,
  hits: count,
  misses: count,
  writes: count,
  deletes: count,
  bytesIn: count,
  bytesOut: count,
  evictions: count,
});

const figures: z.ZodType<MemberFigures> = z.object({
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
  counters,
});

const latencySample = z.array(z.tuple([z.int(), count]));
const service = z.object({ name: z.string(), requests: count, failures: count, recent: latencySample });

/** Validates another member's report and strips unknown fields, because it ends up in the dashboard and /metrics. */
export const memberReportSchema = z.object({
  limitBytes: count,
  usedBytes: count,
  /** Null for a member whose release reports only `limitBytes` and `usedBytes`. */
  figures: figures.nullable().default(null),
  services: z.array(service).max(MAX_SERVICES).default([]),
});
export type MemberReport = Readonly<z.infer<typeof memberReportSchema>>;
