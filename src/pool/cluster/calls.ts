/** The calls that members make to each other. CONTRIBUTING.md says how to add one. */
import type { MethodTable, RpcHandlers } from '../../p2p/rpc/rpc.js';
import type { DrainState } from '../../protocol/reports.js';
import type { Refusal } from '../../store/ledger.js';
import type { Seal } from '../../store/parts.js';
import type { Summary } from '../model/digest.js';
import type { Amendment } from '../model/manifest.js';
import type { OperationId, Outcome } from '../model/operations.js';
import type { Brief, WireEntry, WireRef } from '../model/wire.js';
import type { Usage } from '../placement/chunk-placement.js';
import type { Status } from '../placement/view.js';

/**
 * The callee does not agree with the caller on who the partition's home is, or on what it holds. With
 * `INTERRUPTED`, it found that out in the middle of a write.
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
  /** Nil for every writer. */
  readonly writer: string | null;
}

/** To a key's home, which may always answer `MOVED`. Each may be sent again. */
export interface HomeCalls {
  read(args: { ref: WireRef }): WireEntry | null | Moved;
  /** With `everywhere`, `holders` has every member that holds the entry. */
  describe(args: { ref: WireRef; everywhere: boolean }): { brief: Brief; holders: string[] } | null | Moved;
  /** A delete is the write of a tombstone. */
  write(args: { entry: WireEntry; operation: OperationId; isRetry: boolean }): Outcome | Moved;
  /** First tries of writes whose spares go to one member. Nil for each that was not begun, and needs a `write`. */
  writeMany(args: { writes: [WireEntry, OperationId][]; spareOn: string }): (Outcome | Moved | null)[];
  /** As `write`, of the entry that the caller gives when it is called back with `revise`. Nil if it gave none. */
  update(args: {
    ref: WireRef;
    ticket: number;
    operation: OperationId;
    isRetry: boolean;
  }): Outcome | null | Moved;
  /** Moves a copy off a member, and says whether it did. */
  relocate(args: { ref: WireRef; from: string }): boolean | Moved;
  /** Changes a manifest's list of parts, and says whether it is still that value's. */
  amend(args: Amendment): boolean | Moved;
  scan(args: ScanArgs): KeyPage | Moved;
  purge(args: PurgeArgs): number | Moved;
}

/** From a home, to a member that may hold entries of its partition. Only the home may change them. */
export interface HolderCalls {
  /** The partitions in which the member holds anything. */
  survey(args: null): number[];
  fetch(args: { ref: WireRef }): WireEntry | null;
  glance(args: { ref: WireRef }): Brief | null;
  /** With no pattern, a page ends when the values that it stands for would fill one. */
  list(args: { partition: number; cursor: number; pattern: string | null }): {
    briefs: Brief[];
    cursor: number;
  };
  summarize(args: { partition: number }): Summary;
  /** What an operation did, if the member stored a copy for it. */
  recall(args: { operation: OperationId }): Outcome | null;
  /** Sets room aside until the `keep` or `release` with this ticket, or the end of the link. */
  reserve(args: { brief: Brief; ticket: number }): Refusal | null;
  release(args: { ticket: number }): null;
  /** A member that refuses a spare drops its older version. */
  keep(args: {
    entry: WireEntry;
    ticket: number | null;
    /** For a write: how many copies it has with this one, which its retry may have to report. */
    applied: [OperationId, wasLive: boolean, copies: number] | null;
  }): Refusal | null | Moved;
  /** A `keep` of each spare of a `writeMany`. */
  keepMany(args: { spares: [WireEntry, OperationId, wasLive: boolean][] }): (Refusal | null | Moved)[];
  /** Drops the member's copy, which must be no newer than `stamp`. */
  drop(args: { ref: WireRef; stamp: number }): null | Moved;
  /** Makes a copy a spare or not, and says whether the member has it. */
  recast(args: { ref: WireRef; isSpare: boolean }): boolean | Moved;
  recastAll(args: { partition: number; isSpare: boolean }): null | Moved;
  /** Answers how many values it deleted, not counting those with one of these IDs, and if asked, their IDs. */
  purgeHeld(
    args: PurgeArgs & { counted: string[]; wantsIds: boolean },
  ): { count: number; ids: string[] } | Moved;
}

/** `leaving`: its holder is about to drop it or make it a spare, so no other copy may count on it. */
export type PartState = 'first' | 'spare' | 'leaving' | 'gone';

/** From any member, to one that holds chunks or may. A hold ends with the caller's link at the latest. */
export interface PartCalls {
  usage(args: { writer: string }): Usage;
  createPart(args: { id: string; writer: string; isSpare: boolean }): Refusal | null;
  /** A refusal closes the part: the chunks that were sent after it are refused too. */
  appendChunk(args: { id: string; offset: number; data: Uint8Array; isSpare: boolean }): Refusal | null;
  sealPart(args: { id: string } & Seal): null;
  holdPart(args: { id: string }): boolean;
  readChunk(args: { id: string; number: number }): Uint8Array;
  /** A writer gives its value's stamp, and says whether the value has fewer copies than it should. */
  releasePart(args: { id: string; listed: { stamp: number; isShort: boolean } | null }): null;
  deletePart(args: { id: string }): null;
  /** With `promote`, a spare becomes a first copy. */
  probePart(args: { id: string; promote: boolean }): PartState;
  /** The member's count of uses, to give to `purgeParts` later. */
  markParts(args: null): number;
  /** Deletes a writer's parts that have been idle since the mark. */
  purgeParts(args: { writer: string | null; mark: number }): null;
}

export interface MemberCalls {
  pulse(args: Status): Status;
  /** Has the member hand its data over, for as long as the caller keeps asking. */
  drain(args: null): DrainState;
  /** From a home, in the middle of the callee's `update`. */
  revise(args: {
    ticket: number;
    old: WireEntry | null;
  }): { entry: WireEntry; keepsExpiry: boolean } | null | Moved;
}

export type Calls = HomeCalls & HolderCalls & PartCalls & MemberCalls;
export type Method = keyof Calls;
export type Args<M extends Method> = Parameters<Calls[M]>[0];
export type Result<M extends Method> = ReturnType<Calls[M]>;

export type Answers<M extends Method> = RpcHandlers<Pick<Calls, M>>;

export const POOL_METHODS: MethodTable<Calls> = {
  appendChunk: { channel: 'bulk' },
  readChunk: { channel: 'bulk' },
  writeMany: { needs: 'batched-writes' },
  keepMany: { needs: 'batched-writes' },
  drain: { deniedToGuests: 'A guest cannot remove a member.' },
};
