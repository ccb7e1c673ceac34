import { HOUR } from '../base/units.js';
import type { Mode } from '../protocol/fields.js';
import type { Ref } from '../protocol/ref.js';
import { NOBODY, type Tier } from './ledger.js';
import { costOf } from './size-classes.js';
import { type Contents, IS_TOMBSTONE, type Slot } from './slot.js';

/** How long a delete stays in force against a member that has not heard of it. */
export const TOMBSTONE_HORIZON_MS = 7 * 24 * HOUR;

/** One copy of a key or a block. `expiresAt` is by this node's clock, or 0 for never. */
export interface Entry extends Contents {
  /** A manifest's `value` lists the parts of a large value. A tombstone stands for a value that is gone. */
  readonly kind: 'value' | 'manifest' | 'tombstone';
  /** Random, and below `NONCES`. It orders two writes that got the same stamp. */
  readonly nonce: number;
  readonly mode: Mode;
  readonly writer: string;
  /** How many members should hold it. */
  readonly copies: number;
  /** Whether its writer named that number. */
  readonly isFirm: boolean;
  /** Whether this copy may give way. */
  readonly isSpare: boolean;
}

export const NO_BYTES = new Uint8Array(0);

/** A record's flags: four switches, six bits for its copies less one, and twenty for its nonce. */
const [IS_MANIFEST, IS_CACHE, IS_FIRM] = [2, 4, 8];
const [COPIES_SHIFT, NONCE_SHIFT] = [4, 10];
export const NONCES = 2 ** 20;

export function flagsOf({ kind, mode, isFirm, copies, nonce }: Entry): number {
  const kindFlag = kind === 'value' ? 0 : kind === 'manifest' ? IS_MANIFEST : IS_TOMBSTONE;
  const switches = kindFlag | (mode === 'cache' ? IS_CACHE : 0) | (isFirm ? IS_FIRM : 0);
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
    copies: 1 + ((flags % 2 ** NONCE_SHIFT) >>> COPIES_SHIFT),
    isFirm: (flags & IS_FIRM) !== 0,
    isSpare: slot.shelf.tier === 'spare',
  };
}

/** A large cache value is evicted by its parts, so its manifest is kept as a pinned one is. */
export function tierOf({ kind, mode, isSpare }: Entry): Tier {
  if (mode === 'cache' && kind !== 'manifest') return 'cache';
  return kind === 'tombstone' ? 'tombstone' : isSpare ? 'spare' : 'pinned';
}

/** What a copy counts for against `--memory`. The size is given apart, since a brief entry lacks its value. */
export function costOfCopy({ key }: Ref, valueBytes: number): number {
  return costOf((key?.length ?? 0) + valueBytes);
}

/** A tombstone of mode `cache` is evicted as a cache entry is, and so cannot crowd out those of deletes. */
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
    copies: mode === 'cache' ? 1 : 2,
    isFirm: false,
    isSpare: false,
  };
}

/** An entry that no longer borrows from the store. */
export function owned(entry: Entry): Entry {
  return changed(entry, { key: entry.key && new Uint8Array(entry.key), value: new Uint8Array(entry.value) });
}

/** As `{ ...entry, ...changes }`. A spread is slow, and gives entries of many shapes, which slows all that reads them. */
export function changed(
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
  const { hi, lo, kind, mode, writer, copies, isFirm } = entry;
  return { hi, lo, key, value, stamp, expiresAt, kind, nonce, mode, writer, copies, isFirm, isSpare };
}
