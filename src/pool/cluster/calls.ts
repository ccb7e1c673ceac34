/** The calls that members make to each other. CONTRIBUTING.md says how to add one. */
import { KiB } from '../../base/units.js';
import type { ChannelName } from '../../p2p/rpc/network.js';
import type { MethodTable, CallHandlers } from '../../p2p/rpc/rpc.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { DrainState } from '../../protocol/reports.js';
import type { Refusal } from '../../store/ledger.js';
import type { Seal } from '../../store/parts.js';
import type { WriteAnswer } from '../model/batches.js';
import type { PartitionDigest } from '../model/digest.js';
import type { Amendment } from '../model/manifest.js';
import type { OperationId, RecordedOutcome, WriteOutcome } from '../model/operations.js';
import type { EntryHeader, WireEntry, WireRef } from '../model/wire.js';
import type { MemberUsage } from '../placement/chunk-placement.js';
import type { Moved } from './retryable.js';
import type { MemberStatus } from './view.js';

/** A call with more bytes than this, in its arguments or its reply, goes on the bulk channel. */
export const SMALL_BYTES = 8 * KiB;

export interface CallSize {
  readonly channel: ChannelName;
  readonly replyBytes: number;
}

/** Chooses the channel for a call of about this size, so that small calls never queue behind large ones. */
export function sized(requestBytes: number, replyBytes: number): CallSize {
  return { channel: Math.max(requestBytes, replyBytes) > SMALL_BYTES ? 'bulk' : 'control', replyBytes };
}

/** The size of one page of a listing or a repair. */
export const PAGE_BYTES = 256 * KiB;

/** Asks for an entry. If its value has more than `maxBytes`, the answer is that size instead. */
interface EntryRequest {
  readonly ref: WireRef;
  readonly maxBytes?: number;
}

export interface KeyPage {
  readonly keys: Uint8Array[];
  readonly cursor: number;
}

export interface ScanArgs {
  readonly partition: number;
  readonly cursor: number;
  readonly pattern: string;
}

export interface PurgeArgs {
  readonly partition: number;
  /** Null means every writer. */
  readonly writer: string | null;
}

/** Calls to a partition's primary. Any may be retried. */
export interface PrimaryCalls {
  /** Answers the reads that need no waiting, with at most `maxBytes` of values. See `packReads` for the reply. */
  readBatch(args: { refs: WireRef[]; maxBytes: number; watch: boolean }): Uint8Array;
  read(args: EntryRequest): WireEntry | number | null | Moved;
  /** Returns the newest version's header. With `everywhere`, `holders` lists every member that stores that version. */
  describe(args: {
    ref: WireRef;
    everywhere: boolean;
  }): { brief: EntryHeader; holders: string[] } | null | Moved;
  /** Takes writes as `packWrites` encodes them. A delete is the write of a tombstone. */
  writeBatch(args: Uint8Array): (WriteAnswer | Moved | 'BUSY')[];
  /** One write, from a member without `batched-operations` or to one. */
  write(args: { entry: WireEntry; operation: OperationId; isRetry: boolean }): WriteOutcome | Moved;
  /** First attempts at writes, which only the first release sends. It retries those that are answered with null. */
  writeMany(args: { writes: [WireEntry, OperationId][] }): (WriteOutcome | Moved | null)[];
  /** A read-modify-write that the caller decides. The primary calls it back with `revise` and `ticket`. */
  update(args: {
    ref: WireRef;
    ticket: number;
    operation: OperationId;
    isRetry: boolean;
    /** The most by which the revision can be larger than the old value. The first release does not send it. */
    addedBytes?: number;
  }): WriteOutcome | null | Moved;
  /** Moves a copy off a member, and returns whether that succeeded. */
  relocate(args: { ref: WireRef; from: string }): boolean | Moved;
  /** Changes a manifest's list of parts. Returns false if the key now has another value. */
  amend(args: Amendment): boolean | Moved;
  scan(args: ScanArgs): KeyPage | Moved;
  purge(args: PurgeArgs): number | Moved;
}

/**
 * Calls from a partition's primary to a replica, which may be the primary itself. A replica accepts a change only from
 * the member that is the primary in its own view.
 */
export interface ReplicaCalls {
  /** The partitions of which the member stores any entry. */
  listPartitions(args: null): number[];
  fetch(args: EntryRequest): WireEntry | number | null;
  peek(args: { ref: WireRef }): EntryHeader | null;
  /** A page of headers. With no pattern, the page is sized by the values too, since repair may go on to copy them. */
  list(args: { partition: number; cursor: number; pattern: string | null }): {
    briefs: EntryHeader[];
    cursor: number;
  };
  digest(args: { partition: number }): PartitionDigest;
  /** The outcome of a write, if the member stored a copy for it. */
  findOperation(args: { operation: OperationId }): RecordedOutcome | null;
  /** Reserves memory until a `putCopy` or `release` with this `ticket`, its ID, or until the link closes. */
  reserve(args: { brief: EntryHeader; ticket: number }): Refusal | null;
  release(args: { ticket: number }): null;
  /** Takes a `putCopy` or a `drop` for each item, as `packChanges` encodes them. */
  changeBatch(args: Uint8Array): (Refusal | null | Moved)[];
  /** Stores a copy. A member that refuses a spare copy drops its older version, so that no stale copy remains. */
  putCopy(args: {
    entry: WireEntry;
    ticket: number | null;
    /** Set for a user's write, and recorded for its retries. `copies` counts the copies so far, including this one. */
    applied: [OperationId, wasLive: boolean, copies: number] | null;
  }): Refusal | null | Moved;
  /** A `putCopy` for each spare copy of a `writeMany`. Only the first release sends it. */
  putCopies(args: { spares: [WireEntry, OperationId, wasLive: boolean][] }): (Refusal | null | Moved)[];
  /** Drops the member's copy, which must be no newer than `stamp`. */
  drop(args: { ref: WireRef; stamp: number }): null | Moved;
  /** Marks a copy as a spare copy or a first copy, and returns whether the member still has it. */
  setSpare(args: { ref: WireRef; isSpare: boolean }): boolean | Moved;
  setAllSpare(args: { partition: number; isSpare: boolean }): null | Moved;
  /** Deletes a writer's values, and counts those whose IDs are not in `counted`. */
  purgeHeld(
    args: PurgeArgs & { counted: string[]; wantsIds: boolean },
  ): { count: number; ids: string[] } | Moved;
}

/** `leaving` means that its holder is about to drop it or make it a spare copy, so no other holder may rely on it. */
export type PartState = 'first' | 'spare' | 'leaving' | 'gone';

/** Calls about the chunks of large values, from any member to their holder. Holds end when the link closes. */
export interface PartCalls {
  usage(args: { writer: string }): MemberUsage;
  createPart(args: { id: string; writer: string; isSpare: boolean }): Refusal | null;
  /** After a refusal the part is closed, so the chunks that were already sent behind this one are refused too. */
  appendChunk(args: { id: string; offset: number; data: Uint8Array; isSpare: boolean }): Refusal | null;
  sealPart(args: { id: string } & Seal): null;
  holdPart(args: { id: string }): boolean;
  readChunk(args: { id: string; number: number }): Uint8Array;
  /** Ends a hold. A writer that put the part in a manifest passes its timestamp, and whether it lacks copies. */
  releasePart(args: { id: string; listed: { stamp: number; isShort: boolean } | null }): null;
  deletePart(args: { id: string }): null;
  /** Returns a part's state. With `promote`, a spare part becomes a first copy. */
  probePart(args: { id: string; promote: boolean }): PartState;
  /** The member's current LRU tick, to pass to `purgeParts` later. */
  markParts(args: null): number;
  /** Deletes a writer's parts that have not been used since the mark. */
  purgeParts(args: { writer: string | null; mark: number }): null;
}

export interface MemberCalls {
  heartbeat(args: MemberStatus): MemberStatus;
  /** Makes the member drain, for as long as the caller keeps repeating this call. */
  drain(args: null): DrainState;
  /** The primary's callback during the callee's `update`. */
  revise(args: {
    ticket: number;
    old: WireEntry | null;
  }): { entry: WireEntry; keepsExpiry: boolean } | null | Moved;
}

/** Calls that keep the near caches of the members' clients current. */
export interface WatchCalls {
  /** Asks the callee to acknowledge no write without the caller for NEAR_LEASE_MS. Returns whether it agrees. */
  lease(args: null): boolean;
  /** Tells the callee that values which it watches in these slots have changed. */
  invalidate(args: { slots: number[] }): null;
  /** Marks values as recently used. */
  touch(args: { refs: WireRef[] }): null;
}

export type PoolCalls = PrimaryCalls & ReplicaCalls & PartCalls & MemberCalls & WatchCalls;
export type PoolMethod = keyof PoolCalls;
export type PoolArgs<M extends PoolMethod> = Parameters<PoolCalls[M]>[0];
export type PoolResult<M extends PoolMethod> = ReturnType<PoolCalls[M]>;

export type PoolHandlers<M extends PoolMethod> = CallHandlers<Pick<PoolCalls, M>>;

/**
 * Several methods have another name on the wire, which the first release fixed. A primary calls its replicas while it
 * handles a call, so calls to it have the `nested` budget. Those that terms and leases depend on have no budget.
 */
export const POOL_METHODS: MethodTable<PoolCalls> = {
  readBatch: { needs: 'batched-operations' },
  read: { budget: 'nested' },
  describe: { budget: 'nested' },
  writeBatch: { budget: 'nested', needs: 'batched-operations' },
  write: { budget: 'nested' },
  update: { budget: 'nested' },
  relocate: { budget: 'nested' },
  amend: { budget: 'nested' },
  scan: { budget: 'nested', channel: 'bulk', replyBytes: PAGE_BYTES },
  purge: { budget: 'nested' },

  listPartitions: { budget: 'none', wireName: 'survey' },
  peek: { wireName: 'glance' },
  list: { channel: 'bulk', replyBytes: PAGE_BYTES },
  digest: { wireName: 'summarize' },
  findOperation: { wireName: 'recall' },
  changeBatch: { needs: 'batched-operations' },
  putCopy: { wireName: 'keep' },
  putCopies: { wireName: 'keepMany' },
  purgeHeld: { budget: 'long', channel: 'bulk' },
  setSpare: { wireName: 'recast' },
  setAllSpare: { wireName: 'recastAll' },

  appendChunk: { channel: 'bulk' },
  readChunk: { channel: 'bulk', replyBytes: CHUNK_BYTES },

  heartbeat: { budget: 'none', wireName: 'pulse' },
  drain: { deniedToGuests: 'A guest cannot remove a member.' },

  lease: { budget: 'none', needs: 'near-cache' },
  invalidate: { budget: 'none', needs: 'near-cache' },
  touch: { needs: 'near-cache' },
};
