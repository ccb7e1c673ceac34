/** What members send each other in batches: writes for a primary, changes for a replica, and the answers to reads. */
import type { Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { ACTIONS, CONDITIONS, type Modification, type Rejection } from './modifications.js';
import type { OperationId, WriteOutcome } from './operations.js';
import { malformed, Packer, Unpacker } from './packing.js';
import { type EntryCodec, refFromWire, refToWire } from './wire.js';

/** One attempt at a write. */
export interface Write {
  readonly entry: Entry;
  /** If this is set, `entry` is its proposed entry. */
  readonly modification: Modification | undefined;
  readonly operation: OperationId;
  readonly isRetry: boolean;
}

/** A modification that changed nothing. `deferred` leaves it to the caller, because it involves many bytes. */
export interface Unchanged {
  readonly reason: Rejection | 'deferred';
  readonly result?: Uint8Array | null | undefined;
}

export type WriteResult = WriteOutcome | Unchanged;

/** A write's result on the wire. An outcome is an array, because that is the common case and the cheaper encoding. */
export type WriteAnswer =
  | [stamp: number, copies: number, wasLive: boolean, result: WriteOutcome['result']]
  | Unchanged
  | { readonly code: string | undefined; readonly message: string };

/** What a member records about a user's write, for its retries. */
export interface Applied {
  readonly operation: OperationId;
  readonly wasLive: boolean;
  readonly result: Uint8Array | undefined;
}

export interface PutCopy {
  readonly kind: 'put';
  readonly entry: Entry;
  /** The reservation that the copy takes the place of. */
  readonly ticket: number | null;
  /** It is null for a copy that repair makes, and for an amended manifest. */
  readonly applied: Applied | null;
  /** How many copies the write has with this one. */
  readonly copies: number;
}

/** A drop removes the member's copy, which must be no newer than `stamp`. */
export type ReplicaChange = PutCopy | { readonly kind: 'drop'; readonly ref: Ref; readonly stamp: number };

/** A live entry, a miss, the size of a value that did not fit in the reply, or a key that needs a `read` call. */
export type ReadAnswer = Entry | undefined | number | 'unknown';

const [IS_RETRY, IS_MODIFICATION, KEEPS_EXPIRY, RETURNS_OLD] = [1, 2, 4, 8];
const [IS_DROP, HAS_TICKET, IS_APPLIED, WAS_LIVE, HAS_RESULT] = [1, 2, 4, 8, 16];
const [FOUND, MISSING, TOO_LARGE, UNKNOWN] = [0, 1, 2, 3];

/** The bytes that a `pack` method returns are valid until the next call of one. */
export class BatchCodec {
  private readonly packer = new Packer();

  constructor(private readonly entries: EntryCodec) {}

  packWrites(writes: readonly Write[]): Uint8Array {
    const to = this.packer.reset();
    for (const { entry, modification, operation, isRetry } of writes) {
      const switches =
        (modification?.keepsExpiry ? KEEPS_EXPIRY : 0) | (modification?.returnsOld ? RETURNS_OLD : 0);
      to.u8((isRetry ? IS_RETRY : 0) | (modification ? IS_MODIFICATION : 0) | switches);
      to.entry(this.entries.encode(entry));
      to.operation(operation);
      if (!modification) continue;
      to.u8(ACTIONS.indexOf(modification.action));
      to.u8(modification.conditions.reduce((bits, name) => bits | (1 << CONDITIONS.indexOf(name)), 0));
    }
    return to.finish();
  }

  unpackWrites(batch: Uint8Array): Write[] {
    return new Unpacker(batch).all((from) => {
      const flags = from.u8();
      const entry = this.entries.decode(from.entry());
      const operation = from.operation();
      const modification = flags & IS_MODIFICATION ? unpackModification(from, flags) : undefined;
      return { entry, modification, operation, isRetry: (flags & IS_RETRY) !== 0 };
    });
  }

  packChanges(changes: readonly ReplicaChange[]): Uint8Array {
    const to = this.packer.reset();
    for (const change of changes) {
      if (change.kind === 'drop') {
        to.u8(IS_DROP);
        to.ref(refToWire(change.ref));
        to.f64(this.entries.timestamps.toWire(change.stamp));
        continue;
      }
      const { entry, ticket, applied, copies } = change;
      const ofApplied = applied
        ? IS_APPLIED | (applied.wasLive ? WAS_LIVE : 0) | (applied.result ? HAS_RESULT : 0)
        : 0;
      to.u8((ticket === null ? 0 : HAS_TICKET) | ofApplied);
      to.entry(this.entries.encode(entry));
      to.u8(copies);
      if (ticket !== null) to.f64(ticket);
      if (applied) to.operation(applied.operation);
      if (applied?.result) to.bytes(applied.result);
    }
    return to.finish();
  }

  unpackChanges(batch: Uint8Array): ReplicaChange[] {
    return new Unpacker(batch).all((from): ReplicaChange => {
      const flags = from.u8();
      if (flags & IS_DROP)
        return { kind: 'drop', ref: refFromWire(from.ref()), stamp: this.entries.decodeStamp(from.f64()) };
      const entry = this.entries.decode(from.entry());
      const copies = from.u8();
      const ticket = flags & HAS_TICKET ? from.f64() : null;
      const applied = flags & IS_APPLIED ? unpackApplied(from, flags) : null;
      return { kind: 'put', entry, ticket, applied, copies };
    });
  }

  /** Each answer is encoded before the next is asked for, so an entry may borrow its bytes. */
  packReads<T>(requests: readonly T[], answerTo: (request: T) => ReadAnswer): Uint8Array {
    const to = this.packer.reset();
    for (const request of requests) {
      const answer = answerTo(request);
      if (typeof answer === 'object') {
        to.u8(FOUND);
        to.entry(this.entries.encode(answer));
      } else if (typeof answer === 'number') {
        to.u8(TOO_LARGE);
        to.u32(answer);
      } else to.u8(answer ? UNKNOWN : MISSING);
    }
    return to.finish();
  }

  unpackReads(batch: Uint8Array): ReadAnswer[] {
    return new Unpacker(batch).all((from): ReadAnswer => {
      const tag = from.u8();
      if (tag === FOUND) return this.entries.decode(from.entry());
      if (tag === TOO_LARGE) return from.u32();
      return tag === MISSING ? undefined : 'unknown';
    });
  }
}

function unpackModification(from: Unpacker, flags: number): Modification {
  const [action, bits] = [ACTIONS[from.u8()], from.u8()];
  if (!action || bits >> CONDITIONS.length !== 0) throw malformed();
  return {
    action,
    conditions: CONDITIONS.filter((_, at) => bits & (1 << at)),
    keepsExpiry: (flags & KEEPS_EXPIRY) !== 0,
    returnsOld: (flags & RETURNS_OLD) !== 0,
  };
}

function unpackApplied(from: Unpacker, flags: number): Applied {
  const operation = from.operation();
  // The result outlives the batch, and a copy lets the batch's memory go.
  const result = flags & HAS_RESULT ? from.bytes().slice() : undefined;
  return { operation, wasLive: (flags & WAS_LIVE) !== 0, result };
}
