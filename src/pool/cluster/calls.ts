/** The calls that members make to each other. CONTRIBUTING.md says how to add one. */
import type { MethodTable, CallHandlers } from '../../p2p/rpc/rpc.js';
import type { DrainState } from '../../protocol/reports.js';
import type { Refusal } from '../../store/ledger.js';
import type { Seal } from '../../store/parts.js';
import type { PartitionDigest } from '../model/digest.js';
import type { Amendment } from '../model/manifest.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import type { EntryHeader, WireEntry, WireRef } from '../model/wire.js';
import type { MemberUsage } from '../placement/chunk-placement.js';
import type { MemberStatus } from './view.js';

/**
 * The callee disagrees with the caller about the partition's primary or its contents, so the caller should retry.
 * `INTERRUPTED` means the same, but the write had begun and may have been stored.
 */
export type Moved = 'MOVED' | 'INTERRUPTED';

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

/** Calls to a partition's primary. Any may be retried, except that a batch's writes are retried through `write`. */
export interface PrimaryCalls {
  read(args: { ref: WireRef }): WireEntry | null | Moved;
  /** Returns the newest version's header. With `everywhere`, `holders` lists every member that stores that version. */
  describe(args: {
    ref: WireRef;
    everywhere: boolean;
  }): { brief: EntryHeader; holders: string[] } | null | Moved;
  /** A delete is the write of a tombstone. */
  write(args: { entry: WireEntry; operation: OperationId; isRetry: boolean }): WriteOutcome | Moved;
  /** First attempts at writes whose spare copies go to `spareOn`. Null means that a write was not begun. */
  writeMany(args: { writes: [WireEntry, OperationId][]; spareOn: string }): (WriteOutcome | Moved | null)[];
  /** A read-modify-write. The primary calls the caller back with `revise` and `ticket`, and writes any result. */
  update(args: {
    ref: WireRef;
    ticket: number;
    operation: OperationId;
    isRetry: boolean;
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
  fetch(args: { ref: WireRef }): WireEntry | null;
  peek(args: { ref: WireRef }): EntryHeader | null;
  /** A page of headers. With no pattern, the page is sized by the values too, since repair may go on to copy them. */
  list(args: { partition: number; cursor: number; pattern: string | null }): {
    briefs: EntryHeader[];
    cursor: number;
  };
  digest(args: { partition: number }): PartitionDigest;
  /** The outcome of a write, if the member stored a copy for it. */
  findOperation(args: { operation: OperationId }): WriteOutcome | null;
  /** Reserves memory until a `putCopy` or `release` with this `ticket`, its ID, or until the link closes. */
  reserve(args: { brief: EntryHeader; ticket: number }): Refusal | null;
  release(args: { ticket: number }): null;
  /** Stores a copy. A member that refuses a spare copy drops its older version, so that no stale copy remains. */
  putCopy(args: {
    entry: WireEntry;
    ticket: number | null;
    /** Set for a user's write, and recorded for its retries. `copies` counts the copies so far, including this one. */
    applied: [OperationId, wasLive: boolean, copies: number] | null;
  }): Refusal | null | Moved;
  /** A `putCopy` for each spare copy of a `writeMany`. */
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

export type PoolCalls = PrimaryCalls & ReplicaCalls & PartCalls & MemberCalls;
export type PoolMethod = keyof PoolCalls;
export type PoolArgs<M extends PoolMethod> = Parameters<PoolCalls[M]>[0];
export type PoolResult<M extends PoolMethod> = ReturnType<PoolCalls[M]>;

export type PoolHandlers<M extends PoolMethod> = CallHandlers<Pick<PoolCalls, M>>;

/** Several methods have another name on the wire, which the first release fixed. */
export const POOL_METHODS: MethodTable<PoolCalls> = {
  appendChunk: { channel: 'bulk' },
  readChunk: { channel: 'bulk' },
  writeMany: { needs: 'batched-writes' },
  putCopies: { needs: 'batched-writes', wireName: 'keepMany' },
  peek: { wireName: 'glance' },
  setAllSpare: { wireName: 'recastAll' },
  setSpare: { wireName: 'recast' },
  heartbeat: { wireName: 'pulse' },
  putCopy: { wireName: 'keep' },
  listPartitions: { wireName: 'survey' },
  findOperation: { wireName: 'recall' },
  digest: { wireName: 'summarize' },
  drain: { deniedToGuests: 'A guest cannot remove a member.' },
};
