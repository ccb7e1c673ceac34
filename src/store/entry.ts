import { HOUR } from '../base/units.js';
import type { Mode } from '../protocol/fields.js';
import type { Ref } from '../protocol/ref.js';
import { NOBODY, type Tier } from './ledger.js';
import { costOf } from './size-classes.js';
import { IS_TOMBSTONE, type RecordContents, type Slot } from './slot.js';

/** How long a tombstone is kept. A member that missed the delete and returns later can bring the key back. */
export const TOMBSTONE_HORIZON_MS = 7 * 24 * HOUR;

/** One copy of a key or a block. `stamp` is its timestamp. `expiresAt` is by this node's clock, or 0 for never. */
export interface Entry extends RecordContents {
  /** A manifest's `value` lists the parts of a large value. A tombstone records a delete. */
  readonly kind: 'value' | 'manifest' | 'tombstone';
  /** A random number below NONCES, which orders two writes that have the same timestamp. */
  readonly nonce: number;
  readonly mode: Mode;
  /** The ID of the member through which it was written, whose allowance it counts against. */
  readonly writer: string;
  /** How many members should store a copy. */
  readonly copies: number;
  /** Whether the user asked for that number with `replicas`. If not, the copies after the first are spare copies. */
  readonly requiresAllCopies: boolean;
  /**
   * A spare copy may be evicted when a first copy needs its room. The *first copy* is the one that is never spare. It is
   * on the primary, unless that is full.
   */
  readonly isSpare: boolean;
}

export const NO_BYTES = new Uint8Array(0);

/** A record's flags are four single bits, six bits for `copies - 1`, and twenty bits for the nonce. */
const [IS_MANIFEST, IS_CACHE, REQUIRES_ALL_COPIES] = [2, 4, 8];
const [COPIES_SHIFT, NONCE_SHIFT] = [4, 10];
const COPIES_MASK = 2 ** (NONCE_SHIFT - COPIES_SHIFT) - 1;
export const NONCES = 2 ** 20;

export function flagsOf({ kind, mode, requiresAllCopies, copies, nonce }: Entry): number {
  const kindFlag = kind === 'value' ? 0 : kind === 'manifest' ? IS_MANIFEST : IS_TOMBSTONE;
  const switches =
    kindFlag | (mode === 'cache' ? IS_CACHE : 0) | (requiresAllCopies ? REQUIRES_ALL_COPIES : 0);
  return switches | ((copies - 1) << COPIES_SHIFT) | (nonce << NONCE_SHIFT);
}

export function isManifest(slot: Slot): boolean {
  return (slot.flags & IS_MANIFEST) !== 0;
}

export function entryAt(slot: Slot, writer: string): Entry {
  const { flags } = slot;
  return {
    hi: slot.hi,
    lo: slot.lo,
    key: slot.key,
    value: slot.value,
    stamp: slot.stamp,
    expiresAt: slot.expiresAt,
    kind: flags & IS_TOMBSTONE ? 'tombstone' : flags & IS_MANIFEST ? 'manifest' : 'value',
    nonce: (flags >>> NONCE_SHIFT) % NONCES,
    mode: flags & IS_CACHE ? 'cache' : 'pinned',
    writer,
    copies: 1 + ((flags >>> COPIES_SHIFT) & COPIES_MASK),
    requiresAllCopies: (flags & REQUIRES_ALL_COPIES) !== 0,
    isSpare: slot.slab.tier === 'spare',
  };
}

/** A large cache value is evicted through its parts, so its manifest is in the pinned tier. */
export function tierOf({ kind, mode, isSpare }: Entry): Tier {
  if (mode === 'cache' && kind !== 'manifest') return 'cache';
  return kind === 'tombstone' ? 'tombstone' : isSpare ? 'spare' : 'pinned';
}

/** What a copy counts against `--memory`. The value's size is a parameter because an entry's header has no value. */
export function costOfCopy({ key }: Ref, valueBytes: number): number {
  return costOf((key?.length ?? 0) + valueBytes);
}

/** A tombstone of mode `cache` is evicted like a cache entry, so it cannot displace the tombstones of deletes. */
export function tombstone(
  { hi, lo, key, stamp, nonce }: Ref & Pick<Entry, 'stamp' | 'nonce'>,
  mode: Mode,
  nowMs: number,
): Entry {
  return {
    hi,
    lo,
    key: key && new Uint8Array(key),
    value: NO_BYTES,
    stamp,
    expiresAt: nowMs + TOMBSTONE_HORIZON_MS,
    kind: 'tombstone',
    nonce,
    mode,
    writer: NOBODY,
    // Reachable members drop their copies, so only offline ones need a tombstone. Two copies outlive one crash.
    copies: mode === 'cache' ? 1 : 2,
    requiresAllCopies: false,
    isSpare: false,
  };
}

/** Copies an entry's bytes, so that they are no longer borrowed from the store. */
export function owned(entry: Entry): Entry {
  return withChanges(entry, {
    key: entry.key && new Uint8Array(entry.key),
    value: new Uint8Array(entry.value),
  });
}

/** Equivalent to `{ ...entry, ...changes }`. A spread is slow, and creates objects of many shapes. */
export function withChanges(
  entry: Entry,
  {
    key = entry.key,
    value = entry.value,
    stamp = entry.stamp,
    expiresAt = entry.expiresAt,
    nonce = entry.nonce,
    isSpare = entry.isSpare,
  }: Partial<Pick<Entry, 'key' | 'value' | 'stamp' | 'expiresAt' | 'nonce' | 'isSpare'>>,
): Entry {
  const { hi, lo, kind, mode, writer, copies, requiresAllCopies } = entry;
  return {
    hi,
    lo,
    key,
    value,
    stamp,
    expiresAt,
    kind,
    nonce,
    mode,
    writer,
    copies,
    requiresAllCopies,
    isSpare,
  };
}
