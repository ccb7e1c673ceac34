import { type Eventually, ignore } from '../../base/async.js';
import { badRequest } from '../../base/errors.js';
import type { Mode } from '../../protocol/fields.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { formatId, type Ref } from '../../protocol/ref.js';
import type { PoolContext } from '../cluster/context.js';
import { isRefusal } from '../model/errors.js';
import { encodeManifest, type PartRef } from '../model/manifest.js';
import type { WriteOutcome } from '../model/operations.js';
import { type Copies, CopyWriters } from './copy-writers.js';
import { LargeValue } from './large-value.js';

export interface PoolWriteOptions extends Copies {
  readonly mode: Mode;
  readonly ttlMs?: number | undefined;
  /** The member that must hold the value. */
  readonly target?: string | undefined;
  /** If set, this node stores chunks only when no other member has room for them. */
  readonly prefersOthers?: boolean;
}

export interface Written {
  readonly ref: Ref;
  readonly copies: number;
}

/** What an upload needs in order to publish its value. */
export interface UploadRegistry {
  /** The uploads in progress that may hold parts. */
  readonly uploads: Set<Upload>;
  /** Returns an unused block ID, if possible one whose primary is the member `near`. */
  newBlock(near: string | undefined): Ref;
  publishEntry(
    ref: Ref,
    value: Uint8Array,
    kind: 'value' | 'manifest',
    options: PoolWriteOptions,
  ): Eventually<WriteOutcome>;
}

/** A manifest gets at least this many copies. It is small, and the whole value is lost with it. */
const MANIFEST_COPIES = 2;

/**
 * Stores a value that arrives in pieces of any size. Calls take effect in the order made. Nothing is visible before
 * `commit`, and nothing remains after `abort` or a failure.
 */
export class Upload {
  size = 0;
  private readonly opened: CopyWriters[] = [];
  private tail: Buffer | undefined;
  private tailBytes = 0;
  /** Rejects from the first failure on, so that every later call reports it. */
  private queue: Promise<unknown>;
  private aborted = false;

  constructor(
    private readonly context: PoolContext,
    private readonly registry: UploadRegistry,
    private readonly options: PoolWriteOptions,
    private readonly sizeHint: number | undefined,
  ) {
    this.queue = context.terms.untilOpen();
  }

  checkRoom(): Promise<void> {
    return this.enqueue(() => this.writers.checkRoom());
  }

  /** Resolves when the pool is ready for more. The caller must leave `bytes` unchanged. */
  write(bytes: Uint8Array): Promise<void> {
    this.size += bytes.length;
    return this.enqueue(async () => {
      for (let at = 0; at < bytes.length && !this.aborted;) {
        const piece = bytes.subarray(at, at + CHUNK_BYTES - this.tailBytes);
        at += piece.length;
        const chunk = piece.length === CHUNK_BYTES ? piece : this.gather(piece);
        if (chunk) await this.writers.write(chunk);
      }
    });
  }

  /** Makes the value visible under `key`, or as a new block. A `target` given only now moves the chunks there. */
  commit(
    key: Ref | undefined,
    late: { mode?: Mode | undefined; target?: string | undefined } = {},
  ): Promise<Written> {
    return this.enqueue(async () => {
      const { mode = this.options.mode, target = this.options.target } = late;
      const oneCopy = target !== undefined && { copies: 1, requiresAllCopies: false };
      const options = { ...this.options, mode, target, ...oneCopy };
      const tail = this.tail?.subarray(0, this.tailBytes) ?? new Uint8Array(0);
      if (this.writers.isEmpty && target === undefined) {
        const ref = key ?? this.registry.newBlock(undefined);
        await this.release();
        return { ref, copies: (await this.registry.publishEntry(ref, tail, 'value', options)).copies };
      }
      return this.publish(key, await this.finishParts(tail, options), options);
    });
  }

  /** Writes and commits a value that is already in memory. */
  async store(key: Ref | undefined, value: Uint8Array): Promise<Written> {
    if (value.length > CHUNK_BYTES) await this.checkRoom();
    await this.write(value);
    return this.commit(key);
  }

  /** Call it when the view changes, so that an idle stream does not keep a member from leaving. */
  evacuate(): void {
    this.enqueue(async () => {
      await this.context.terms.untilOpen();
      await this.opened[0]?.evacuate();
    }).catch(ignore); // The stream's next call reports it.
  }

  async abort(): Promise<void> {
    this.aborted = true;
    await this.queue.catch(ignore);
    await this.release();
  }

  private get writers(): CopyWriters {
    return this.opened[0] ?? this.open(this.options, this.sizeHint);
  }

  private open(options: PoolWriteOptions, sizeHint: number | undefined): CopyWriters {
    const { target, prefersOthers } = options;
    const destination = { writer: this.context.self, target, prefersOthers, sizeHint };
    const writers = new CopyWriters(this.context, destination, options);
    this.opened.push(writers);
    this.registry.uploads.add(this);
    return writers;
  }

  private enqueue<T>(step: () => Promise<T>): Promise<T> {
    const result = this.queue.then(async () => {
      try {
        if (this.aborted) throw badRequest('The stream was aborted.');
        return await step();
      } catch (error) {
        await this.release();
        throw error;
      }
    });
    this.queue = result;
    return result;
  }

  /** Adds to the unfinished chunk, and returns it once it is full. */
  private gather(piece: Uint8Array): Uint8Array | undefined {
    const tail = (this.tail ??= Buffer.allocUnsafeSlow(CHUNK_BYTES));
    tail.set(piece, this.tailBytes);
    this.tailBytes = (this.tailBytes + piece.length) % CHUNK_BYTES;
    if (this.tailBytes > 0) return undefined;
    this.tail = undefined;
    return tail;
  }

  /** Writes the last chunk, and returns the writers whose parts make up the value. */
  private async finishParts(tail: Uint8Array, options: PoolWriteOptions): Promise<CopyWriters> {
    const writers = this.writers.isEmpty ? this.open(options, tail.length) : this.writers;
    if (tail.length > 0) await writers.write(tail);
    await writers.each((writer) => writer.finish());
    const parts = partsOf(writers);
    if (options.target === undefined || parts.every(({ member }) => member === options.target))
      return writers;

    const moved = this.open(options, this.size);
    await moved.checkRoom();
    for await (const chunk of new LargeValue(this.context, this.size, parts).chunks())
      await moved.write(chunk);
    await moved.each((writer) => writer.finish());
    return moved;
  }

  private async publish(
    key: Ref | undefined,
    writers: CopyWriters,
    options: PoolWriteOptions,
  ): Promise<Written> {
    const { context, registry, size } = this;
    const { mode, copies, requiresAllCopies, target } = options;
    // A block's manifest is placed with its chunks, so that the block survives the node that wrote it.
    const ref = key ?? registry.newBlock(partsOf(writers)[0]?.member);
    const valueId = formatId(context.randomRef());
    const seal = { owner: formatId(ref), valueId, mode, isPlaced: target !== undefined };
    let mayBePublished = false;
    try {
      await writers.each((writer) => writer.seal(seal));
      const parts = partsOf(writers);
      const manifest = encodeManifest({
        revision: 0,
        valueId,
        size,
        copies,
        requiresAllCopies,
        parts,
        target,
      });
      const ofManifest = {
        ...options,
        copies: Math.max(MANIFEST_COPIES, copies),
        requiresAllCopies: requiresAllCopies && copies > 1,
      };
      mayBePublished = true;
      const outcome = await registry.publishEntry(ref, manifest, 'manifest', ofManifest);
      await writers.release({ stamp: outcome.stamp, isShort: writers.live.length < copies });
      await this.release();
      return { ref, copies: Math.min(writers.live.length, outcome.copies) };
    } catch (error) {
      // If the manifest may have been stored, the parts stay, and their holders' audits decide.
      if (!mayBePublished || isRefusal(error)) await context.deleteParts(partsOf(writers));
      throw error;
    }
  }

  private async release(): Promise<void> {
    this.tail = undefined;
    this.registry.uploads.delete(this);
    await Promise.all(this.opened.map((writers) => writers.release()));
  }
}

function partsOf(writers: CopyWriters): PartRef[] {
  return writers.live.flatMap(({ parts }) => parts);
}
