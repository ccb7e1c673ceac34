import { MiB } from '../base/units.js';
import type { Ref } from '../protocol/ref.js';
import type { Tier } from './ledger.js';

export const SEGMENT_BYTES = 16 * MiB;

/**
 * A record is a header, its key and its value.
 *
 *     0  u32  ID, high half        16  f64  timestamp           32  u16  key length
 *     4  u32  ID, low half         24  f64  expiry, or 0        34  u16  writer's account
 *     8  u32  value length                                      36  u32  flags
 *    12  u32  last use
 */
export const HEADER_BYTES = 40;

const HAS_KEY = 1 << 30;
/** The table reads this flag. The others belong to `Entries` or `Parts`. */
export const IS_TOMBSTONE = 1;

/** The slab that a slot is in. */
export interface SlabInfo {
  readonly id: number;
  readonly tier: Tier;
  /** What one of its records counts against `--memory`. */
  readonly cost: number;
}

export interface RecordContents extends Ref {
  readonly value: Uint8Array;
  readonly stamp: number;
  readonly expiresAt: number;
}

/** A view of one record. Records move, so the view and its bytes are valid only until the table next changes. */
export class Slot implements RecordContents {
  private readonly word: number;

  constructor(
    readonly slab: SlabInfo,
    readonly position: number,
    private readonly segment: SlabSegment,
    private readonly offset: number,
  ) {
    this.word = offset / 4;
  }

  get hi(): number {
    return this.segment.u32[this.word]!;
  }

  get lo(): number {
    return this.segment.u32[this.word + 1]!;
  }

  get lastUse(): number {
    return this.segment.u32[this.word + 3]!;
  }

  set lastUse(tick: number) {
    this.segment.u32[this.word + 3] = tick;
  }

  get stamp(): number {
    return this.segment.f64[this.word / 2 + 2]!;
  }

  get expiresAt(): number {
    return this.segment.f64[this.word / 2 + 3]!;
  }

  get account(): number {
    return this.segment.u32[this.word + 8]! >>> 16;
  }

  get flags(): number {
    return this.segment.u32[this.word + 9]!;
  }

  get hasKey(): boolean {
    return (this.flags & HAS_KEY) !== 0;
  }

  get isTombstone(): boolean {
    return (this.flags & IS_TOMBSTONE) !== 0;
  }

  get key(): Uint8Array | undefined {
    return this.hasKey ? this.view(HEADER_BYTES, this.keyLength) : undefined;
  }

  get value(): Uint8Array {
    return this.view(HEADER_BYTES + this.keyLength, this.valueLength);
  }

  /** A reference to this record that stays valid after the table changes. */
  toRef(): Ref {
    return { hi: this.hi, lo: this.lo, key: this.key?.slice() };
  }

  /** A ref with no key matches by ID alone. So does a tombstone with no key, which a delete by ID leaves. */
  matches({ hi, lo, key }: Ref): boolean {
    if (this.lo !== lo || this.hi !== hi) return false;
    if (!key) return true;
    if (!this.hasKey) return this.isTombstone;
    if (this.keyLength !== key.length) return false;
    const { u8 } = this.segment;
    const start = this.offset + HEADER_BYTES;
    for (let at = 0; at < key.length; at++) if (u8[start + at] !== key[at]) return false;
    return true;
  }

  write({ hi, lo, key, value, stamp, expiresAt }: RecordContents, account: number, flags: number): void {
    const { u8, u32, f64 } = this.segment;
    const keyLength = key?.length ?? 0;
    u32[this.word] = hi;
    u32[this.word + 1] = lo;
    u32[this.word + 2] = value.length;
    f64[this.word / 2 + 2] = stamp;
    f64[this.word / 2 + 3] = expiresAt;
    u32[this.word + 8] = (account << 16) | keyLength;
    u32[this.word + 9] = key ? flags | HAS_KEY : flags & ~HAS_KEY;
    if (key) u8.set(key, this.offset + HEADER_BYTES);
    u8.set(value, this.offset + HEADER_BYTES + keyLength);
  }

  copyFrom(other: Slot): void {
    this.segment.u8.set(other.view(0, HEADER_BYTES + other.keyLength + other.valueLength), this.offset);
  }

  private get keyLength(): number {
    return this.segment.u32[this.word + 8]! & 0xffff;
  }

  private get valueLength(): number {
    return this.segment.u32[this.word + 2]!;
  }

  private view(start: number, length: number): Uint8Array {
    return new Uint8Array(this.segment.memory, this.offset + start, length);
  }
}

/** A resizable buffer. It takes RAM as it grows, and returns it to the OS as soon as it shrinks. */
export class SlabSegment {
  readonly memory = new ArrayBuffer(0, { maxByteLength: SEGMENT_BYTES });
  readonly u8 = new Uint8Array(this.memory);
  readonly u32 = new Uint32Array(this.memory);
  readonly f64 = new Float64Array(this.memory);
}
