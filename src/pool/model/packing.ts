/**
 * The binary encoding of the fields of a batch. MessagePack would look at the type of every field, and would repeat the
 * IDs of writers. Numbers are little-endian.
 */
import { badRequest } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { KiB } from '../../base/units.js';
import type { OperationId } from './operations.js';
import type { WireEntry, WireRef } from './wire.js';

const [IS_CACHE, REQUIRES_ALL_COPIES, IS_SPARE] = [4, 8, 16];
const KIND_MASK = 3;

/** Encodes one batch at a time, into a buffer that it reuses. */
export class Packer {
  private buffer = new Uint8Array(4 * KiB);
  private view = new DataView(this.buffer.buffer);
  private at = 0;
  private names: string[] = [];

  /** Starts a batch, and so overwrites the last one. */
  reset(): this {
    this.at = 0;
    this.names = [];
    return this;
  }

  finish(): Uint8Array {
    return this.buffer.subarray(0, this.at);
  }

  u8(value: number): void {
    const at = this.reserve(1);
    this.buffer[at] = value;
  }

  u32(value: number): void {
    const at = this.reserve(4);
    this.view.setUint32(at, value, true);
  }

  f64(value: number): void {
    const at = this.reserve(8);
    this.view.setFloat64(at, value, true);
  }

  bytes(value: Uint8Array): void {
    this.u32(value.length);
    const at = this.reserve(value.length);
    this.buffer.set(value, at);
  }

  /** Writes the name's position among the batch's names, and after it the name itself if it is a new one. */
  name(text: string): void {
    const position = this.names.indexOf(text);
    this.u32(position < 0 ? this.names.length : position);
    if (position >= 0) return;
    this.names.push(text);
    this.bytes(Buffer.from(text));
  }

  ref(ref: WireRef): void {
    this.u8(Number(typeof ref === 'string'));
    this.bytes(typeof ref === 'string' ? Buffer.from(ref) : ref);
  }

  operation(operation: OperationId): void {
    this.name(operation[0]);
    this.f64(operation[1]);
    this.f64(operation[2]);
  }

  entry(wire: WireEntry): void {
    const flags = (wire[8] ? IS_CACHE : 0) | (wire[9] ? REQUIRES_ALL_COPIES : 0) | (wire[10] ? IS_SPARE : 0);
    this.u8(wire[2] | flags);
    this.ref(wire[0]);
    this.bytes(wire[1]);
    this.f64(wire[3]);
    this.u32(wire[4]);
    this.f64(wire[5]);
    this.name(wire[6]);
    this.u8(wire[7]);
  }

  private reserve(count: number): number {
    if (this.at + count > this.buffer.length) {
      const full = this.buffer;
      this.buffer = new Uint8Array(2 * (this.at + count));
      this.buffer.set(full);
      this.view = new DataView(this.buffer.buffer);
    }
    return (this.at += count) - count;
  }
}

/** Decodes what a `Packer` wrote. The byte fields that it returns share memory with the batch. */
export class Unpacker {
  private readonly memory: ArrayBufferLike;
  private readonly view: DataView;
  private readonly end: number;
  private at: number;
  private readonly names: string[] = [];

  constructor(batch: Uint8Array) {
    if (!(batch instanceof Uint8Array)) throw malformed();
    this.memory = batch.buffer;
    this.view = new DataView(this.memory);
    this.at = batch.byteOffset;
    this.end = this.at + batch.length;
  }

  /** Calls `read` until the batch has been read to its end. */
  all<T>(read: (from: this) => T): T[] {
    const items: T[] = [];
    while (this.at < this.end) items.push(read(this));
    return items;
  }

  u8(): number {
    return this.view.getUint8(this.skip(1));
  }

  u32(): number {
    return this.view.getUint32(this.skip(4), true);
  }

  f64(): number {
    return this.view.getFloat64(this.skip(8), true);
  }

  bytes(): Uint8Array {
    const length = this.u32();
    return new Uint8Array(this.memory, this.skip(length), length);
  }

  name(): string {
    const position = this.u32();
    if (position === this.names.length) this.names.push(asBuffer(this.bytes()).toString());
    const name = this.names[position];
    if (name === undefined) throw malformed();
    return name;
  }

  ref(): WireRef {
    return this.u8() ? asBuffer(this.bytes()).toString() : this.bytes();
  }

  operation(): OperationId {
    return [this.name(), this.f64(), this.f64()];
  }

  entry(): WireEntry {
    const flags = this.u8();
    return [
      this.ref(),
      this.bytes(),
      flags & KIND_MASK,
      this.f64(),
      this.u32(),
      this.f64(),
      this.name(),
      this.u8(),
      (flags & IS_CACHE) !== 0,
      (flags & REQUIRES_ALL_COPIES) !== 0,
      (flags & IS_SPARE) !== 0,
    ];
  }

  private skip(count: number): number {
    if (this.at + count > this.end) throw malformed();
    return (this.at += count) - count;
  }
}

export function malformed(): Error {
  return badRequest('A batch is malformed.');
}
