import { andThen, type Eventually, readAhead } from '../../base/async.js';
import { codeOf, tooLarge } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { CHUNK_BYTES, MAX_MESSAGE_BYTES, STREAM_WINDOW_CHUNKS } from '../../protocol/limits.js';
import type { PoolContext } from '../cluster/context.js';
import {
  type ByteRange,
  copiesIn,
  endOf,
  type Manifest,
  type PartRef,
  spansOf,
  wholeOf,
} from '../model/manifest.js';

const MAX_FAILOVERS = 16 * STREAM_WINDOW_CHUNKS;

/** A large value that is open for reading. It stays readable until `close`, even if it is overwritten. */
export class LargeValue {
  /** The parts to read from, with this node's own first. A part is removed when its holder no longer has it. */
  private sources: readonly PartRef[];
  private failovers = 0;
  /** Opens the same value again, in case its parts have moved since it was opened. */
  reopen: (() => Promise<LargeValue | undefined>) | undefined;
  private following: Promise<void> | undefined;

  /** The caller must already hold the parts. */
  constructor(
    private readonly context: PoolContext,
    readonly size: number,
    private held: readonly PartRef[],
  ) {
    const isRemote = ({ member }: PartRef): number => Number(member !== context.self);
    this.sources = held.toSorted((a, b) => isRemote(a) - isRemote(b));
  }

  /**
   * Holds the reachable parts. If they do not cover the value, it returns the parts that would fill the gaps and whose
   * holders did not answer. A part whose holder said that it lacks it is not among those.
   */
  static async open(
    context: PoolContext,
    manifest: Manifest,
  ): Promise<LargeValue | { unanswered: PartRef[] }> {
    const whole = wholeOf(manifest);
    const held: PartRef[] = [];
    const lacking: PartRef[] = [];
    const reachable = manifest.parts.filter((part) => context.reaches(part));
    const own = reachable.filter(({ member }) => member === context.self);
    for (const parts of [own, reachable.filter((part) => !own.includes(part))]) {
      await Promise.allSettled(
        parts.map(async (part) =>
          ((await context.call(part.member, 'holdPart', { id: part.id })) ? held : lacking).push(part),
        ),
      );
      if (copiesIn(whole, held) > 0) return new LargeValue(context, manifest.size, held);
    }
    await context.releaseParts(held);
    const holes = spansOf(whole, held).filter(({ parts }) => parts.length === 0);
    const overlaps = (part: PartRef): boolean =>
      holes.some((hole) => whole.size === 0 || (part.offset < endOf(hole) && hole.offset < endOf(part)));
    return { unanswered: manifest.parts.filter((part) => overlaps(part) && !lacking.includes(part)) };
  }

  /** Up to `length` bytes. Bytes that are returned at once are borrowed from the store. */
  read(offset: number, length: number): Eventually<Uint8Array> {
    const end = Math.min(offset + length, this.size);
    if (end <= offset) return new Uint8Array(0);
    const [first, last] = [Math.floor(offset / CHUNK_BYTES), Math.floor((end - 1) / CHUNK_BYTES)];
    const cut = (bytes: Uint8Array): Uint8Array =>
      bytes.subarray(offset - first * CHUNK_BYTES, end - first * CHUNK_BYTES);
    if (first === last) return andThen(this.chunk(first), cut);
    const chunks = Array.from({ length: last - first + 1 }, (_, at) => this.ownedChunk(first + at));
    return Promise.all(chunks).then((all) => cut(Buffer.concat(all)));
  }

  chunks(range: ByteRange = { offset: 0, size: this.size }): AsyncGenerator<Uint8Array> {
    return readAhead(this.chunkReads(range), STREAM_WINDOW_CHUNKS);
  }

  /** Reads from `start` up to `end` into one buffer, and closes the value. */
  async take(start = 0, end = this.size): Promise<Uint8Array> {
    try {
      if (end - start > MAX_MESSAGE_BYTES) {
        const sizes = `${formatSize(end - start)}, and the limit is ${formatSize(MAX_MESSAGE_BYTES)}`;
        throw tooLarge(`The value would be held whole. It is ${sizes}. Read it by itself.`);
      }
      const offset = start - (start % CHUNK_BYTES);
      const bytes = Buffer.allocUnsafeSlow(end - offset);
      let filled = 0;
      for await (const chunk of this.chunks({ offset, size: end - offset }))
        filled += asBuffer(chunk).copy(bytes, filled);
      return bytes.subarray(start - offset);
    } finally {
      await this.close();
    }
  }

  close(): Promise<void> {
    const { held } = this;
    this.held = this.sources = [];
    this.reopen = undefined;
    return this.context.releaseParts(held);
  }

  private async follow(): Promise<void> {
    const moved = await this.reopen?.();
    if (!moved || !this.reopen) return moved?.close();
    this.held = [...this.held, ...moved.held];
    this.sources = [...moved.sources, ...this.sources];
  }

  private *chunkReads(range: ByteRange): Generator<() => Promise<Uint8Array>> {
    for (let at = range.offset; at < endOf(range); at += CHUNK_BYTES)
      yield () => this.ownedChunk(at / CHUNK_BYTES);
  }

  private async ownedChunk(number: number): Promise<Uint8Array> {
    const chunk = this.chunk(number);
    return chunk instanceof Promise ? chunk : chunk.slice();
  }

  private chunk(number: number): Eventually<Uint8Array> {
    const offset = number * CHUNK_BYTES;
    const covers = (part: PartRef): boolean => part.offset <= offset && offset < endOf(part);
    const sources = this.sources.filter(covers);
    const source = sources.find((part) => this.context.reaches(part)) ?? sources[0];
    if (!source) throw new RangeError('The value was closed while it was being read.');
    const args = { id: source.id, number: number - source.offset / CHUNK_BYTES };
    const chunk = this.context.rpc.callNow(source.member, 'readChunk', args);
    if (!(chunk instanceof Promise)) return chunk;
    return chunk.catch(async (error: unknown) => {
      if (codeOf(error) !== 'UNAVAILABLE') throw error;
      // If it is this node that was offline, its links are about to return.
      if (error instanceof LinkLost) await this.context.terms.untilOpen();
      else this.sources = this.sources.filter((part) => part !== source);
      const hasOther = (): boolean => this.sources.some((part) => covers(part) && this.context.reaches(part));
      if (!hasOther()) await (this.following ??= this.follow().finally(() => (this.following = undefined)));
      if (!hasOther() || ++this.failovers > MAX_FAILOVERS) throw error;
      return this.ownedChunk(number);
    });
  }
}
