import type { Clock } from '../../base/clock.js';
import { badRequest } from '../../base/errors.js';
import * as is from '../../protocol/fields.js';
import { CHUNK_BYTES, MAX_MEMBERS } from '../../protocol/limits.js';
import { formatId, idRef, keyRef, type Ref } from '../../protocol/ref.js';
import { NO_BYTES, NONCES, type Entry } from '../../store/entry.js';
import type { HybridClock } from './hybrid-clock.js';

/** A key's bytes, or an ID. */
export type WireRef = Uint8Array | string;

const KINDS = ['value', 'manifest', 'tombstone'] as const;

/** An entry as it is sent. The TTL is the time left, or 0 for none, so that members' clocks need not agree. */
export type WireEntry = [
  ref: WireRef,
  value: Uint8Array,
  kind: number,
  stamp: number,
  nonce: number,
  ttlMs: number,
  writer: string,
  copies: number,
  isCache: boolean,
  requiresAllCopies: boolean,
  isSpare: boolean,
];

const isNonce = is.integer(0, NONCES - 1);
const isCopyCount = is.integer(1, MAX_MEMBERS);

export function refToWire(ref: Ref): WireRef {
  return ref.key ?? formatId(ref);
}

export function refFromWire(ref: WireRef): Ref {
  return typeof ref === 'string' ? idRef(ref) : keyRef(is.bytes(ref, 'key'));
}

/** The size of an entry's key and value. */
export function bytesOf({ key, value }: Entry): number {
  return (key?.length ?? 0) + value.length;
}

/** Converts entries to and from their wire form, whose times do not depend on this node's clock. */
export class EntryCodec {
  constructor(
    private readonly clock: Clock,
    readonly timestamps: HybridClock,
  ) {}

  /** The result borrows the entry's bytes. */
  encode(entry: Entry, value = entry.value): WireEntry {
    return [
      refToWire(entry),
      value,
      KINDS.indexOf(entry.kind),
      this.timestamps.toWire(entry.stamp),
      entry.nonce,
      entry.expiresAt === 0 ? 0 : Math.max(1, entry.expiresAt - this.clock.now()),
      entry.writer,
      entry.copies,
      entry.mode === 'cache',
      entry.requiresAllCopies,
      entry.isSpare,
    ];
  }

  /** Returns the size of the entry's value instead, if that is over `maxBytes`. */
  encodeUpTo(entry: Entry, maxBytes = Infinity): WireEntry | number {
    return entry.value.length > maxBytes ? entry.value.length : this.encode(entry);
  }

  /** Encodes an entry's header. The result has its own copy of the bytes. */
  encodeHeader(entry: Entry, size = entry.value.length): EntryHeader {
    const wire = this.encode(entry, entry.kind === 'manifest' ? Buffer.from(entry.value) : NO_BYTES);
    if (entry.key) wire[0] = Buffer.from(entry.key);
    return [wire, size];
  }

  /** Validates the entry as well, because nothing that a member sends may damage the store. */
  decode(wire: WireEntry): Entry {
    const [ref, value, code, stamp, nonce, ttlMs, writer, copies, isCache, requiresAllCopies, isSpare] = wire;
    const { hi, lo, key } = refFromWire(ref);
    const kind = KINDS[code];
    if (!kind || is.bytes(value, 'value').length > CHUNK_BYTES) throw badRequest('An entry is malformed.');
    return {
      hi,
      lo,
      key,
      value,
      stamp: this.decodeStamp(stamp),
      expiresAt: is.count(ttlMs, 'ttl') === 0 ? 0 : this.clock.now() + ttlMs,
      kind,
      nonce: isNonce(nonce, 'nonce'),
      mode: isCache ? 'cache' : 'pinned',
      writer: is.text(writer, 'writer'),
      copies: isCopyCount(copies, 'copies'),
      requiresAllCopies,
      isSpare,
    };
  }

  decodeStamp(stamp: number): number {
    return this.timestamps.fromWire(is.count(stamp, 'stamp'));
  }
}

/** An entry without its value, and that value's size. A manifest keeps its value. Wire fields call this a `brief`. */
export type EntryHeader = [entry: WireEntry, size: number];
