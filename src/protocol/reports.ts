/** What a node says about itself. The SDK returns these objects, and `memcli --json` prints them. */
import type { Mode } from './fields.js';

export interface NodeInfo {
  running: true;
  pid: number;
  id: string;
  name: string;
  port: number;
  version: string;
  protocol: number;
  /** As HOST:PORT, for `memcli connect` on another machine. */
  addresses: string[];
  rpcPort: number | null;
  /** Null until the HTTP API is opened. */
  httpPort: number | null;
  limitBytes: number;
  discovery: Discovery;
  /** The member that admitted this node as a guest, if it is one. */
  guestOf: string | null;
}

export type Discovery = { state: 'on'; interfaces: string[] } | { state: 'off' | 'failed'; reason: string };

export interface Stats {
  /** Spare copies count here too. */
  keys: number;
  blocks: number;
  usedBytes: number;
  /** `--memory`, or less while the machine is short of memory. */
  limitBytes: number;
  underPressure: boolean;
  pinnedBytes: number;
  spareBytes: number;
  cacheBytes: number;
  chunks: number;
  tombstones: number;
  evictions: number;
  expirations: number;
  /** The values that this node looks after and that lack a copy, or that it has yet to check. */
  underReplicated: number;
  /** Partitions that this node is the home of and is still repairing after a change of members. */
  catchingUp: number;
  peers: number;
  rssBytes: number;
  pool: { usedBytes: number; limitBytes: number };
  paging: PagedProcess[];
}

/** A process on this machine that runs under `memcli run` and has large allocations. */
export interface PagedProcess {
  pid: number;
  program: string;
  regions: number;
  /** The size of the regions, and how much of them is in this machine's RAM and in the pool. Some is in both. */
  mappedBytes: number;
  residentBytes: number;
  pooledBytes: number;
}

export interface Inspection {
  id: string;
  key: string | null;
  size: number;
  mode: Mode;
  ttlMs: number | null;
  /** The members in reach that hold the value's bytes. */
  holders: string[];
  /** The members out of reach that hold chunks of it. */
  absent: string[];
  /** How many whole copies are in reach, and how many it gets where there are members with room. */
  copies: number;
  wantedCopies: number;
  underReplicated: boolean;
}

/** How far a member has come in handing its data over. */
export interface DrainState {
  isDone: boolean;
  /** How many members there are to take it. With none, nothing is handed over. */
  heirs: number;
  /** What it has yet to move, cache entries included. */
  movingBytes: number;
  /** Once it is done: the pinned data that only it holds, and how much of that was placed there with `peer`. */
  leftBytes: number;
  placedBytes: number;
}

export interface Peer {
  id: string;
  name: string;
  address: string;
  state: 'connected' | 'unreachable';
  guest: boolean;
  usedBytes: number;
  limitBytes: number;
  /** How much of this node the peer's writes may take. */
  allowedBytes: number;
  rttMs: number | null;
  /** The member that relays to it, if it cannot be reached directly. */
  via: string | null;
  /** Why it is unreachable, if that is known. */
  problem: string | null;
}

export interface JoinRequest {
  id: string;
  name: string;
  /** The same on both machines, unless someone is in between. */
  code: string;
  address: string;
  /** The names of the members of its own pool. */
  brings: string[];
  /** Set when a different key is already known under this name. */
  warning: string | null;
  createdAt: number;
}

/** Where things stand with a device once this node's user has answered it. */
export interface Verdict {
  id: string;
  name: string;
  state: 'connected' | 'waiting' | 'denied';
}

export interface TrustedDevice {
  id: string;
  name: string;
  disconnected: boolean;
  firstSeen: number;
  lastApproved: number;
}

export type ConnectionState = 'pending' | 'waiting_consent' | 'connected' | 'failed' | 'unknown';

export interface ConnectionStatus {
  state: ConnectionState;
  msg: string;
  /** The other device, once it has answered the dial. */
  peer: Pick<JoinRequest, 'id' | 'name' | 'code' | 'brings' | 'warning'> | null;
}

/** What one member holds, and so what goes out of reach with it. */
export interface Holdings {
  name: string;
  /** If it is not, the counts are unknown, and given as 0. */
  inReach: boolean;
  keys: number;
  blocks: number;
  usedBytes: number;
}

/** A device that this node has heard of and has no link to. */
export interface Absence {
  id: string;
  name: string;
  reason: string;
  fix: string;
}
