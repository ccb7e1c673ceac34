import type { ErrorCode } from '../base/errors.js';
import type { CounterFileIdentity } from './counter-file.js';
import type { KeyListing, Overview } from './overview.js';
import type * as reports from './reports.js';
import type { HandlerResult, LogLine, QueueStatus, RequestStatus, ServiceStatus } from './services.js';

export interface WirePeer extends Pick<reports.Peer, 'id' | 'name' | 'state' | 'guest' | 'via' | 'problem'> {
  addr: string;
  total_memory: number;
  used_memory: number;
  /** How much of the peer this node's writes may take. */
  quota: number;
  /** How much of this node the peer's writes may take. */
  allowed_quota: number;
  rtt_ms: number | null;
  /** A node of the first release sends neither of these. */
  link?: reports.Peer['link'];
  version?: reports.Peer['version'];
}

/** Times are seconds since 1970. */
export interface WireTrustedDevice extends Pick<reports.TrustedDevice, 'id' | 'name' | 'disconnected'> {
  public_key: string;
  first_seen: number;
  last_approved: number;
}

export interface WireJoinRequest extends Pick<reports.JoinRequest, 'code' | 'brings' | 'warning'> {
  session_id: string;
  peer_pubkey: string;
  peer_name: string;
  quota: number;
  created_at: number;
  addr: string;
}

/** The terms on which a near cache may keep a value. */
export interface Watch {
  /** Whether the value may be evicted, so that hits on it must be reported with `Touch`. */
  touch: boolean;
  /** The value is current while this slot of the counter file holds this counter. */
  slot: number;
  counter: number;
  /** How long the value may be kept, counted from when it was requested. */
  max_age_ms: number;
}

interface Bodies {
  /** `report` is set only in the replies to ConsentApprove and ConsentDeny. */
  Success: { report?: reports.Verdict };
  Stored: { id: string; copies: number; size: number };
  /** `watch` is set only if the request asked for it, and the value may be cached. */
  Loaded: { data: Uint8Array; watch?: Watch };
  NearCacheLeased: CounterFileIdentity & { lease_ms: number };
  Opened: { read_id: number; size: number };
  Found: { found: boolean };
  List: { items: string[] };
  KeyPage: { items: string[]; cursor: number | null };
  KeyListing: KeyListing;
  FlushSuccess: { deleted: number; unreachable: string[] };
  StreamStarted: { stream_id: number };
  PagerOpened: { pager_id: number; path?: string; device?: number; inode?: number };
  PeerList: { peers: WirePeer[] };
  ConnectionStatus: reports.ConnectionStatus;
  Invitation: { token: string; uses: number; ttl_ms: number };
  TrustedList: { items: WireTrustedDevice[] };
  ConsentList: { items: WireJoinRequest[] };
  Status: {
    blocks: number;
    peers: number;
    memory_usage: number;
    vm_regions: number;
    vm_pages_mapped: number;
    vm_memory_in_use: number;
  };
  Inspection: { report: reports.Inspection };
  Stats: { report: reports.Stats };
  Overview: { report: Overview };
  /** `once_url` is a one-time link to the dashboard that does not contain the token. */
  HttpOpened: { url: string; token: string; once_url: string };
  NodeInfo: { report: reports.NodeInfo };
  Holdings: { report: reports.Holdings };
  Draining: { report: reports.DrainState };
  Diagnosis: { report: reports.Absence[] };
  /** A failed deploy also gets this reply, with the cause in the report's `error`. */
  Service: { report: ServiceStatus };
  Services: { items: ServiceStatus[] };
  Queue: { report: QueueStatus };
  LogPage: { items: LogLine[]; cursor: string; unreachable: string[] };
  Invoked: { request_id: string } & HandlerResult;
  Submitted: { request_id: string };
  /** `data` is empty unless the request is done. */
  Outcome: { report: RequestStatus } & HandlerResult;
  Error: { msg: string; code: ErrorCode };
}

export type ReplyName = keyof Bodies;
export type Replies = { [Name in ReplyName]: { res: Name } & Bodies[Name] };
export type Reply = Replies[ReplyName] & { rid?: number | bigint };
