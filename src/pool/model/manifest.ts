import { asBuffer } from '../../base/text.js';
import { decode, encode } from '../../protocol/msgpack.js';
import type { Entry } from '../../store/entry.js';

export const MAX_PARTS_PER_VALUE = 1024;

/** Some of a value's bytes. Every range but the last of a value is a whole number of chunks. */
export interface Range {
  readonly offset: number;
  readonly size: number;
}

/** A run of a value's chunks, on one run of one member. */
export interface PartRef extends Range {
  readonly member: string;
  readonly boot: string;
  readonly id: string;
}

/** Where a large value is. Each of its bytes should be in `copies` parts, on as many members. */
export interface Manifest {
  /** Rises as parts come and go. The entry's stamp stays, so that a repair never beats a user's write. */
  readonly revision: number;
  readonly valueId: string;
  readonly size: number;
  readonly copies: number;
  readonly isFirm: boolean;
  /** Of the parts that cover a byte, the earliest here is its first copy. */
  readonly parts: readonly PartRef[];
}

export interface Amendment {
  readonly owner: string;
  readonly valueId: string;
  readonly add: readonly PartRef[];
  readonly remove: readonly string[];
  /** Deletes the value, because some of it is gone for good. */
  readonly isLost: boolean;
}

const REVISION_BYTES = 8;

type WirePart = [member: string, boot: string, id: string, offset: number, size: number];
type WireManifest = [valueId: string, size: number, copies: number, isFirm: boolean, parts: WirePart[]];

export function encodeManifest({ revision, valueId, size, copies, isFirm, parts }: Manifest): Uint8Array {
  const list = parts.map((part): WirePart => [part.member, part.boot, part.id, part.offset, part.size]);
  const body: WireManifest = [valueId, size, copies, isFirm, list];
  const bytes = Buffer.concat([Buffer.alloc(REVISION_BYTES), encode(body)]);
  bytes.writeDoubleBE(revision);
  return bytes;
}

export function decodeManifest(bytes: Uint8Array): Manifest {
  const [valueId, size, copies, isFirm, list] = decode(bytes.subarray(REVISION_BYTES)) as WireManifest;
  const parts = list.map(([member, boot, id, offset, size]) => ({ member, boot, id, offset, size }));
  return { revision: asBuffer(bytes).readDoubleBE(), valueId, size, copies, isFirm, parts };
}

export function manifestOf(entry: Entry | undefined): Manifest | undefined {
  return entry?.kind === 'manifest' ? decodeManifest(entry.value) : undefined;
}

export function revisionOf(entry: Entry): number {
  return entry.kind === 'manifest' ? asBuffer(entry.value).readDoubleBE() : 0;
}

export function endOf({ offset, size }: Range): number {
  return offset + size;
}

/** A range over which the same parts hold every byte. */
export interface Stretch<P> extends Range {
  /** In the order given, and one for each member. */
  readonly parts: P[];
}

/** Cuts a range wherever one of the parts begins or ends. An empty range is one stretch. */
export function stretchesOf<P extends PartRef>(range: Range, parts: readonly P[]): Stretch<P>[] {
  const end = endOf(range);
  const inside = parts
    .flatMap((part) => [part.offset, endOf(part)])
    .filter((at) => at > range.offset && at < end);
  const starts = [range.offset, ...new Set(inside)].sort((a, b) => a - b);
  return starts.map((offset, at) => {
    const size = (starts[at + 1] ?? end) - offset;
    const covering = parts.filter((part) => part.offset <= offset && endOf(part) >= offset + size);
    const isFirstOfMember = (part: P): boolean =>
      covering.find(({ member }) => member === part.member) === part;
    return { offset, size, parts: covering.filter(isFirstOfMember) };
  });
}

/** How many whole copies of a range these parts make. */
export function copiesIn(range: Range, parts: readonly PartRef[]): number {
  return Math.min(...stretchesOf(range, parts).map((stretch) => stretch.parts.length));
}

export function wholeOf({ size }: Manifest): Range {
  return { offset: 0, size };
}
