import type { Clock } from '../../base/clock.js';
import { badRequest } from '../../base/errors.js';
import * as is from '../../protocol/fields.js';
import { CHUNK_BYTES, MAX_MEMBERS } from '../../protocol/limits.js';
import { formatId, idRef, keyRef, type Ref } from '../../protocol/ref.js';
import { type Entry, NO_BYTES, NONCES } from '../../store/entry.js';
import type { Stamps } from './hybrid-clock.js';

/** A key's bytes, or an ID. */
export type WireRef = Uint8Array | string;

const KINDS = ['value', 'manifest', 'tombstone'] as const;

/** A TTL travels as the time left, so that members' clocks need not agree. 0 is none. */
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
  isFirm: boolean,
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

/** Puts entries in terms that do not depend on this node's clock, and back. */
export class EntryCodec {
  constructor(
    private readonly clock: Clock,
    private readonly stamps: Stamps,
  ) {}

  /** The result borrows the entry's bytes. */
  encode(entry: Entry, value = entry.value): WireEntry {
    return [
      refToWire(entry),
      value,
      KINDS.indexOf(entry.kind),
      this.stamps.toWire(entry.stamp),
      entry.nonce,
      entry.expiresAt === 0 ? 0 : Math.max(1, entry.expiresAt - this.clock.now()),
      entry.writer,
      entry.copies,
      entry.mode === 'cache',
      entry.isFirm,
      entry.isSpare,
    ];
  }

  /** The result borrows nothing. */
  brief(entry: Entry, size = entry.value.length): Brief {
    const wire = this.encode(entry, entry.kind === 'manifest' ? Buffer.from(entry.value) : NO_BYTES);
    if (entry.key) wire[0] = Buffer.from(entry.key);
    return [wire, size];
  }

  /** Checks the entry too: nothing that a member sends may damage the store. */
  decode([
    ref,
    value,
    kindNumber,
    stamp,
    nonce,
    ttlMs,
    writer,
    copies,
    isCache,
    isFirm,
    isSpare,
  ]: WireEntry): Entry {
    const { hi, lo, key } = refFromWire(ref);
    const kind = KINDS[kindNumber];
    if (!kind || is.bytes(value, 'value').length > CHUNK_BYTES) throw badRequest('An entry is malformed.');
    return {
      hi,
      lo,
      key,
      value,
      stamp: this.stamps.fromWire(is.count(stamp, 'stamp')),
      expiresAt: is.count(ttlMs, 'ttl') === 0 ? 0 : this.clock.now() + ttlMs,
      kind,
      nonce: isNonce(nonce, 'nonce'),
      mode: isCache ? 'cache' : 'pinned',
      writer: is.text(writer, 'writer'),
      copies: isCopyCount(copies, 'copies'),
      isFirm,
      isSpare,
    };
  }
}

/** An entry with its value left out, unless that is a manifest, and the size of that value. */
export type Brief = [entry: WireEntry, size: number];
