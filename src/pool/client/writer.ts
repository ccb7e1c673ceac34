import { andThen, type Eventually } from '../../base/async.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { partitionOf, PARTITIONS, type Ref } from '../../protocol/ref.js';
import { NONCES, type Entry, tombstone } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import { type PoolWriteOptions, Upload, type UploadRegistry, type Written } from '../large/upload.js';
import type { WriteOutcome } from '../model/operations.js';
import type { WriteRouter } from './write-router.js';

/** Turns this node's writes and deletes into timestamped entries, and gives them to the router. */
export class ValueWriter implements UploadRegistry {
  readonly uploads = new Set<Upload>();

  constructor(
    private readonly context: PoolContext,
    private readonly router: WriteRouter,
  ) {}

  /** Stores a value under a key or, given none, as a new block. The caller must leave `value` unchanged. */
  put(key: Ref | undefined, value: Uint8Array, options: PoolWriteOptions): Eventually<Written> {
    if (value.length > CHUNK_BYTES || options.target !== undefined)
      return this.upload(options, value.length).store(key, value);
    const ref = key ?? this.context.randomRef();
    return andThen(this.publishEntry(ref, value, 'value', options), ({ copies }) => ({ ref, copies }));
  }

  upload(options: PoolWriteOptions, sizeHint: number | undefined): Upload {
    return new Upload(this.context, this, options, sizeHint);
  }

  delete(ref: Ref): Eventually<boolean> {
    if (!this.context.terms.isOpen) return this.context.terms.untilOpen().then(() => this.delete(ref));
    return andThen(this.router.write(this.tombstoneFor(ref)), ({ wasLive }) => wasLive);
  }

  newBlock(near: string | undefined): Ref {
    const { view } = this.context;
    // The tries are bounded, because a member that is much smaller than the others may be the primary of no partition.
    for (let attempts = 0; ; attempts++) {
      const ref = this.context.randomRef();
      if (near === undefined || attempts > 4 * PARTITIONS || view.primaryOf(partitionOf(ref)) === near)
        return ref;
    }
  }

  publishEntry(
    ref: Ref,
    value: Uint8Array,
    kind: 'value' | 'manifest',
    options: PoolWriteOptions,
  ): Eventually<WriteOutcome> {
    // Until a term opens, this node may not know the pool time, which the timestamp needs.
    if (!this.context.terms.isOpen)
      return this.context.terms.untilOpen().then(() => this.publishEntry(ref, value, kind, options));
    const { ttlMs } = options;
    const expiresAt = ttlMs === undefined ? 0 : this.context.clock.now() + ttlMs;
    return this.router.write(this.entryFor(ref, value, kind, options, expiresAt));
  }

  tombstoneFor({ hi, lo, key }: Ref): Entry {
    const { clock, timestamps } = this.context;
    return tombstone({ hi, lo, key, stamp: timestamps.next(), nonce: this.nonce() }, 'pinned', clock.now());
  }

  entryFor(
    { hi, lo, key }: Ref,
    value: Uint8Array,
    kind: 'value' | 'manifest',
    { mode, copies, requiresAllCopies }: PoolWriteOptions,
    expiresAt: number,
  ): Entry {
    const { timestamps, self } = this.context;
    return {
      hi,
      lo,
      key,
      value,
      stamp: timestamps.next(),
      expiresAt,
      kind,
      nonce: this.nonce(),
      mode,
      writer: self,
      copies,
      requiresAllCopies,
      isSpare: false,
    };
  }

  private nonce(): number {
    return Math.floor(this.context.random() * NONCES);
  }
}
