import { andThen, type Eventually } from '../../base/async.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { partitionOf, PARTITIONS, type Ref } from '../../protocol/ref.js';
import { changed, type Entry, NONCES, owned, tombstone } from '../../store/entry.js';
import type { Context } from '../cluster/context.js';
import type { Homes } from '../cluster/partition-table.js';
import { type Registry, Upload, type WriteOptions, type Written } from '../large/upload.js';
import type { Outcome } from '../model/operations.js';
import type { Router } from './router.js';

/** Turns this node's writes and deletes into stamped entries. */
export class Writer implements Registry {
  readonly uploads = new Set<Upload>();

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
    private readonly router: Router,
  ) {}

  /** Stores a value under a key or, given none, as a new block. The caller must leave `value` unchanged. */
  put(key: Ref | undefined, value: Uint8Array, options: WriteOptions): Eventually<Written> {
    if (value.length > CHUNK_BYTES || options.target !== undefined)
      return this.upload(options, value.length).store(key, value);
    const ref = key ?? this.context.randomRef();
    return andThen(this.enter(ref, value, 'value', options), ({ copies }) => ({ ref, copies }));
  }

  upload(options: WriteOptions, sizeHint: number | undefined): Upload {
    return new Upload(this.context, this, options, sizeHint);
  }

  delete(ref: Ref): Eventually<boolean> {
    if (!this.homes.isOpen) return this.homes.untilOpen().then(() => this.delete(ref));
    return this.router.delete(this.tombstoneFor(ref));
  }

  newBlock(near: string | undefined): Ref {
    const { view } = this.context;
    // A member that is small beside the others may be the home of no partition at all.
    for (let tries = 0; ; tries++) {
      const ref = this.context.randomRef();
      if (near === undefined || tries > 4 * PARTITIONS || view.homeOf(partitionOf(ref)) === near) return ref;
    }
  }

  enter(ref: Ref, value: Uint8Array, kind: 'value' | 'manifest', options: WriteOptions): Eventually<Outcome> {
    // Until the term opens, this node may not know the pool's time.
    if (!this.homes.isOpen) return this.homes.untilOpen().then(() => this.enter(ref, value, kind, options));
    const { ttlMs } = options;
    const expiresAt = ttlMs === undefined ? 0 : this.context.clock.now() + ttlMs;
    return this.router.write(this.entryFor(ref, value, kind, options, expiresAt));
  }

  tombstoneFor({ hi, lo, key }: Ref): Entry {
    const { clock, stamps } = this.context;
    return tombstone({ hi, lo, key, stamp: stamps.next(), nonce: this.nonce() }, 'pinned', clock.now());
  }

  /** A new version of an entry, with nothing changed but its expiry. */
  withExpiry(entry: Entry, expiresAt: number): Entry {
    const stamp = this.context.stamps.next();
    return changed(owned(entry), { expiresAt, stamp, nonce: this.nonce(), isSpare: false });
  }

  entryFor(
    { hi, lo, key }: Ref,
    value: Uint8Array,
    kind: 'value' | 'manifest',
    { mode, copies, isFirm }: WriteOptions,
    expiresAt: number,
  ): Entry {
    const { stamps, self } = this.context;
    return {
      hi,
      lo,
      key,
      value,
      stamp: stamps.next(),
      expiresAt,
      kind,
      nonce: this.nonce(),
      mode,
      writer: self,
      copies,
      isFirm,
      isSpare: false,
    };
  }

  private nonce(): number {
    return Math.floor(this.context.random() * NONCES);
  }
}
