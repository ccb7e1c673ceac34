/** The whole pool at a glance, and its keys a page at a time: what the dashboard draws. */
import type { Mode } from './fields.js';
import type { JoinRequest, NodeInfo } from './reports.js';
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

export interface MemberOverview {
  id: string;
  name: string;
  isSelf: boolean;
  state: 'connected' | 'unreachable';
  guest: boolean;
  /** HOST:PORT, or empty if none is known. */
  address: string;
  /** Null for this node, and for a member out of reach. */
  rttMs: number | null;
  /** The member that relays to it, if it cannot be reached directly. */
  via: string | null;
  /** Why it is unreachable, or why it has no `figures`, if that is known. */
  problem: string | null;
  /** What it offers now, or last offered. */
  limitBytes: number;
  /** 0 if it does not say. */
  usedBytes: number;
  /** Null for a member that is out of reach, is slow to answer, or runs a release that has none to give. */
  figures: MemberFigures | null;
}

export interface MemberFigures {
  /** Names one run of its daemon. The counters start from 0 in each. */
  boot: string;
  /** When the figures were taken. A rate is a counter's growth over the growth of this. */
  uptimeMs: number;
  /** These three and the tombstones make up `usedBytes`. Spares are further copies of pinned values. */
  pinnedBytes: number;
  spareBytes: number;
  cacheBytes: number;
  /** Whether it offers less than its `--memory`, because its machine is short of memory. */
  underPressure: boolean;
  /** What it holds, copies included. */
  keys: number;
  blocks: number;
  /** The values that it looks after and that lack a copy, or that it has yet to check. */
  underReplicated: number;
  /** The partitions in use that it is the home of, and how many of them it has yet to repair. */
  partitions: number;
  catchingUp: number;
  counters: Counters;
}

/** All but `evictions` count what a member's own clients did, so that the sum over members counts nothing twice. */
export interface Counters {
  /** A read that failed is neither a hit nor a miss. */
  reads: number;
  hits: number;
  misses: number;
  writes: number;
  deletes: number;
  /** Of the values that were written, and of those that were read. */
  bytesIn: number;
  bytesOut: number;
  evictions: number;
}

export interface ServiceOverview extends ServiceStatus {
  queue: QueueStatus;
  /** Running counts over the members that gave figures. They drop when one of those goes. */
  requests: number;
  failures: number;
  /** Of the last minute or two, waiting included. Null if there was no request. */
  p50Ms: number | null;
  p99Ms: number | null;
}

/** Keys come in no order. A page may be short, or even empty, and still not be the last. */
export interface KeyListing {
  items: ListedKey[];
  /** Null after the last page. */
  cursor: number | null;
}

export interface ListedKey {
  /** `GET /blocks/ID` gives the value, also where the key cannot be written in a URL. */
  id: string;
  /** Bytes that are not UTF-8 read as U+FFFD. */
  key: string;
  size: number;
  mode: Mode;
  ttlMs: number | null;
  /** The members in reach that hold the value's bytes, and those out of reach that hold chunks of it. */
  holders: string[];
  absent: string[];
  copies: number;
  wantedCopies: number;
  underReplicated: boolean;
}
