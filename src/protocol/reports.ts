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
  /** The node's addresses as HOST:PORT, for `memcli connect` on another machine. */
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
  /** The numbers of keys and blocks on this node, including spare copies. */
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
  /** The values that this node is the primary of and that lack a copy or have not been checked yet. */
  underReplicated: number;
  /** The partitions that this node is the primary of and is still repairing after a membership change. */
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
  /** The size of the regions, and how much is in this machine's RAM and in the pool. A page can be in both. */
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
  /** The reachable members that store the value's bytes. */
  holders: string[];
  /** The unreachable members that store chunks of the value. */
  absent: string[];
  /** The number of complete copies that are reachable. `wantedCopies` is the target, given enough free space. */
  copies: number;
  wantedCopies: number;
  underReplicated: boolean;
}

/** The progress of a drain, in which a member hands off its data to the others. */
export interface DrainState {
  isDone: boolean;
  /** The number of members that can take the data. If it is 0, nothing is handed off. */
  heirs: number;
  /** The bytes that remain to be moved, including cache entries. */
  movingBytes: number;
  /** When done: the pinned bytes that only this member has. `placedBytes` of them were placed there with `peer`. */
  leftBytes: number;
  placedBytes: number;
}

/** What carries a link: TLS connections of its own, a libp2p connection, or a tunnel through another member. */
export type LinkRoute = 'direct' | 'libp2p' | 'relay';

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
  /** Null while it is unreachable. */
  link: LinkRoute | null;
  /** Its release. Null while it is unreachable, and for a release that does not announce itself. */
  version: string | null;
  /** Why it is unreachable, if that is known. */
  problem: string | null;
}

export interface JoinRequest {
  id: string;
  name: string;
  /** The verification code. Both machines show the same one, unless the connection is being intercepted. */
  code: string;
  address: string;
  /** The names of the members of the device's own pool, which would join with it. */
  brings: string[];
  /** Set when a different key is already known under this name. */
  warning: string | null;
  createdAt: number;
}

/** The state of a device after this node's user has answered its request to join. */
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
  /** The other device, once it has accepted the connection. */
  peer: Pick<JoinRequest, 'id' | 'name' | 'code' | 'brings' | 'warning'> | null;
}

/** What one member stores, which is what becomes unreachable if it goes offline. */
export interface Holdings {
  name: string;
  /** Whether the member is reachable. If it is not, the counts are unknown and are given as 0. */
  inReach: boolean;
  keys: number;
  blocks: number;
  usedBytes: number;
}

/** A device that this node knows of but is not connected to, with the reason and a suggested fix. */
export interface Absence {
  id: string;
  name: string;
  reason: string;
  fix: string;
}
