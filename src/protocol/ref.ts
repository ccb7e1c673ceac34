import { badRequest, tooLarge } from '../base/errors.js';
import { quote } from '../base/text.js';
import { formatSize } from '../base/units.js';
import { MAX_KEY_BYTES } from './limits.js';

/**
 * Identifies a value by its 64-bit ID, in two halves, and by its key if that is known. A key's ID is its hash, so every
 * member can compute it without a lookup. A block's ID is random.
 */
export interface Ref {
  readonly hi: number;
  readonly lo: number;
  readonly key?: Uint8Array | undefined;
}

const PARTITION_BITS = 10;
export const PARTITIONS = 2 ** PARTITION_BITS;

export function partitionOf(ref: Ref): number {
  return ref.hi >>> (32 - PARTITION_BITS);
}

const WATCH_SLOT_BITS = 18;
/** Near caches are invalidated by slot, not by key. A change to a key invalidates all keys of its slot. */
export const WATCH_SLOTS = 2 ** WATCH_SLOT_BITS;

export function watchSlotOf(ref: Ref): number {
  return ref.hi >>> (32 - WATCH_SLOT_BITS);
}

/** MurmurHash3's finaliser: every bit of the result depends on every bit of `word`. */
export function avalanche(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

export function checkKeyLength(byteLength: number): void {
  if (byteLength > MAX_KEY_BYTES) {
    throw tooLarge(
      `The key is ${byteLength} bytes long and the limit is ${formatSize(MAX_KEY_BYTES)}. Use a hash of it.`,
    );
  }
}

/** Members must agree on this hash, and users keep the IDs that it gives: it can never change. */
export function keyRef(key: string | Uint8Array): Ref {
  const bytes = typeof key === 'string' ? Buffer.from(key) : key;
  checkKeyLength(bytes.length);
  let hi = 0x6d656d63 ^ bytes.length;
  let lo = 0x6c6f7564;
  for (let at = 0; at < bytes.length; at += 4) {
    let word = 0;
    for (let end = Math.min(at + 4, bytes.length); end > at;) word = (word << 8) | (bytes[--end] ?? 0);
    // Two Feistel rounds: each is reversible, so no step loses any of the 64 bits of state.
    hi ^= avalanche(lo ^ word);
    lo ^= avalanche(hi + word);
  }
  hi ^= avalanche(lo);
  lo ^= avalanche(hi);
  return { hi: hi >>> 0, lo: lo >>> 0, key: bytes };
}

const scratch = new DataView(new ArrayBuffer(8));

export function formatId(ref: Ref): string {
  scratch.setUint32(0, ref.hi);
  scratch.setUint32(4, ref.lo);
  return scratch.getBigUint64(0).toString();
}

export function isId(text: string): boolean {
  return /^\d{1,20}$/.test(text) && BigInt(text) < 2n ** 64n;
}

export function idRef(id: string): Ref {
  if (!isId(id)) throw badRequest(`${quote(id)} is not a block ID. An ID is a decimal number below 2^64.`);
  scratch.setBigUint64(0, BigInt(id));
  return { hi: scratch.getUint32(0), lo: scratch.getUint32(4), key: undefined };
}

/** A small integer that is equal for equal IDs, for use as the key of a `KeyedLock`. */
export function lockKeyOf(ref: Ref): number {
  return ref.lo >>> 2;
}
