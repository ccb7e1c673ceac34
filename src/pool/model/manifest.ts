import { asBuffer } from '../../base/text.js';
import { decode, encode } from '../../protocol/msgpack.js';
import type { Entry } from '../../store/entry.js';

export const MAX_PARTS_PER_VALUE = 1024;

/** A range of a value's bytes. Every range except a value's last is a whole number of chunks. */
export interface ByteRange {
  readonly offset: number;
  readonly size: number;
}

/** A run of a value's consecutive chunks on one member. It is lost if that member's boot ID changes. */
export interface PartRef extends ByteRange {
  readonly member: string;
  readonly boot: string;
  readonly id: string;
}

/** The list of a large value's parts. Each of its bytes should be in `copies` parts, on different members. */
export interface Manifest {
  /** Rises when the parts change. The entry's timestamp does not, so a repair never wins over a user's write. */
  readonly revision: number;
  readonly valueId: string;
  readonly size: number;
  readonly copies: number;
  readonly requiresAllCopies: boolean;
  /** Of the parts that cover a byte, the earliest in this list is the first copy. */
  readonly parts: readonly PartRef[];
  /** The member that `--peer` named. The first release leaves it out. */
  readonly target?: string | undefined;
}

/** A change to a manifest's parts. It applies only while the entry with the ID `owner` still has `valueId`. */
export interface Amendment {
  readonly owner: string;
  readonly valueId: string;
  readonly add: readonly PartRef[];
  readonly remove: readonly string[];
  /** Deletes the value, because part of it is permanently lost. */
  readonly isLost: boolean;
}

const REVISION_BYTES = 8;

type WirePart = [member: string, boot: string, id: string, offset: number, size: number];
type WireManifest = [
  valueId: string,
  size: number,
  copies: number,
  requiresAllCopies: boolean,
  parts: WirePart[],
  target?: string | null,
];

export function encodeManifest(manifest: Manifest): Uint8Array {
  const { revision, valueId, size, copies, requiresAllCopies, parts, target = null } = manifest;
  const list = parts.map((part): WirePart => [part.member, part.boot, part.id, part.offset, part.size]);
  const body: WireManifest = [valueId, size, copies, requiresAllCopies, list, target];
  const bytes = Buffer.concat([Buffer.alloc(REVISION_BYTES), encode(body)]);
  bytes.writeDoubleBE(revision);
  return bytes;
}

export function decodeManifest(bytes: Uint8Array): Manifest {
  const body = decode(bytes.subarray(REVISION_BYTES)) as WireManifest;
  const [valueId, size, copies, requiresAllCopies, list, target] = body;
  const parts = list.map(([member, boot, id, offset, size]) => ({ member, boot, id, offset, size }));
  const manifest = {
    revision: asBuffer(bytes).readDoubleBE(),
    valueId,
    size,
    copies,
    requiresAllCopies,
    parts,
  };
  return target ? { ...manifest, target } : manifest;
}

export function manifestOf(entry: Entry | undefined): Manifest | undefined {
  return entry?.kind === 'manifest' ? decodeManifest(entry.value) : undefined;
}

export function revisionOf(entry: Entry): number {
  return entry.kind === 'manifest' ? asBuffer(entry.value).readDoubleBE() : 0;
}

export function endOf({ offset, size }: ByteRange): number {
  return offset + size;
}

/** A range in which every byte is covered by the same parts. */
export interface Span<P> extends ByteRange {
  /** The covering parts in the order given, with at most one for each member. */
  readonly parts: P[];
}

/** Splits a range wherever one of the parts begins or ends. An empty range gives one span. */
export function spansOf<P extends PartRef>(range: ByteRange, parts: readonly P[]): Span<P>[] {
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

/** How many complete copies of a range these parts add up to. */
export function copiesIn(range: ByteRange, parts: readonly PartRef[]): number {
  return Math.min(...spansOf(range, parts).map((span) => span.parts.length));
}

export function wholeOf({ size }: Manifest): ByteRange {
  return { offset: 0, size };
}
