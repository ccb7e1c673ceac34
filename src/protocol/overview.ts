/** The data that the dashboard shows: an overview of the pool, and pages of its keys. */
import type { Inspection, JoinRequest, NodeInfo, Peer } from './reports.js';
import type { QueueStatus, ServiceStatus } from './services.js';

export interface Overview {
  /** Milliseconds since 1970, by this node's clock. */
  time: number;
  node: NodeInfo;
  /** This node first, and then the others by name. */
  members: MemberOverview[];
  /** `id` is what `ConsentApprove` and `ConsentDeny` take as `session_id`. */
  requests: JoinRequest[];
  services: ServiceOverview[];
}

export interface MemberOverview extends Pick<Peer, 'id' | 'name' | 'state' | 'guest' | 'via'> {
  isSelf: boolean;
  /** HOST:PORT, or empty if none is known. */
  address: string;
  /** The round-trip time. Null for this node and for an unreachable member. */
  rttMs: number | null;
  /** Why it is unreachable, or why it has no `figures`, if that is known. */
  problem: string | null;
  /** The memory that the member offers now, or last offered. */
  limitBytes: number;
  /** 0 if the member has not reported it. */
  usedBytes: number;
  /** The member's metrics. Null if it is unreachable, is slow to answer, or runs a release that reports none. */
  figures: MemberFigures | null;
}

export interface MemberFigures {
  /** Identifies one run of the member's daemon. The counters restart from 0 in each run. */
  boot: string;
  /** The member's uptime when the metrics were read. Divide a counter's growth by the growth of this for a rate. */
  uptimeMs: number;
  /** These three and the tombstones add up to `usedBytes`. Spare copies are extra copies of pinned values. */
  pinnedBytes: number;
  spareBytes: number;
  cacheBytes: number;
  /** Whether it offers less than its `--memory`, because its machine is short of memory. */
  underPressure: boolean;
  /** The numbers of keys and blocks on the member, including copies. */
  keys: number;
  blocks: number;
  /** The values that the member is the primary of and that lack a copy or have not been checked yet. */
  underReplicated: number;
  /** The partitions in use that the member is the primary of, and how many of them it has yet to repair. */
  partitions: number;
  catchingUp: number;
  counters: Counters;
}

/** All but `evictions` count the operations of a member's own clients, so a sum over members counts nothing twice. */
export interface Counters {
  /** A read that failed is neither a hit nor a miss. */
  reads: number;
  hits: number;
  misses: number;
  writes: number;
  deletes: number;
  /** The total size of the values that were written, and of those that were read. */
  bytesIn: number;
  bytesOut: number;
  evictions: number;
}

export type ServiceOverview = ServiceStatus & ServiceTotals & { queue: QueueStatus };

/** Totals over the members that reported metrics. They drop when one of those members goes offline. */
export interface ServiceTotals {
  requests: number;
  failures: number;
  /** Latency over the last one to two minutes, including time in the queue. Null if there was no request. */
  p50Ms: number | null;
  p99Ms: number | null;
}

/** Keys come in no order. A page may be short, or even empty, and still not be the last. */
export interface KeyListing {
  items: ListedKey[];
  /** Null after the last page. */
  cursor: number | null;
}

/** `GET /blocks/ID` gives the value, also where the key cannot be written in a URL. */
export interface ListedKey extends Inspection {
  /** Bytes that are not UTF-8 read as U+FFFD. */
  key: string;
}
