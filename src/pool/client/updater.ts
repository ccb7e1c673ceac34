import { andThen, type Eventually } from '../../base/async.js';
import { Semaphore } from '../../base/semaphore.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Ref } from '../../protocol/ref.js';
import { NO_BYTES, owned, type Entry } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import { LargeValue } from '../large/large-value.js';
import { type PoolWriteOptions, Upload, type UploadRegistry } from '../large/upload.js';
import { WRITE_CONFLICT } from '../model/errors.js';
import type { WriteOutcome } from '../model/operations.js';
import type { ValueReader } from './reader.js';
import type { KeyRouter, Revise } from './router.js';
import type { ValueWriter } from './writer.js';

/** How often an update of a large value is retried because another write came in between. */
const MAX_UPDATE_ATTEMPTS = 16;

/** A key's current state. Times in this file are by this node's clock, and 0 means never. */
export interface CurrentValue {
  /** The bytes are borrowed, and are meaningful only if the update has `needsValue`. */
  readonly value: Uint8Array;
  readonly expiresAt: number;
}

export type KeyChange =
  | { readonly kind: 'set'; readonly value: Uint8Array; readonly expiresAt: number | 'kept' }
  | { readonly kind: 'expire'; readonly expiresAt: number }
  | { readonly kind: 'delete' };

export interface Decision<T> {
  readonly result: T;
  readonly change?: KeyChange | undefined;
}

export interface Update<T> {
  readonly needsValue: boolean;
  /** It may be called more than once, so it must have no side effects. Its last decision is the one that is applied. */
  decide(current: CurrentValue | undefined): Decision<T>;
}

/**
 * Performs an atomic read-modify-write of a key, such as INCR.
 *
 * The primary locks the key and calls this node back for the decision, so concurrent updates queue instead of retrying.
 * A large value would hold that lock for as long as it takes to transfer, so it is updated optimistically: it is read
 * and written first, and the callback only checks that the key has not changed.
 */
export class Updater {
  /** An update holds a large value in memory, so only one runs at a time. */
  private readonly large = new Semaphore(1);

  constructor(
    private readonly context: PoolContext,
    private readonly router: KeyRouter,
    private readonly reader: ValueReader,
    private readonly writer: ValueWriter,
  ) {}

  update<T>(ref: Ref, update: Update<T>, options: PoolWriteOptions): Eventually<T> {
    let decision: Decision<T> | undefined;
    const revise: Revise = (old) => {
      decision = old?.kind === 'manifest' && update.needsValue ? undefined : update.decide(old);
      if (isLarge(decision?.change)) decision = undefined;
      return decision?.change && this.revision(ref, old, decision.change, 'value', options);
    };
    return andThen(this.router.update(ref, revise), () =>
      decision ? decision.result : this.large.run(() => this.updateLarge(ref, update, options)),
    );
  }

  private async updateLarge<T>(ref: Ref, update: Update<T>, options: PoolWriteOptions): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        const seen = await andThen(this.router.read(ref), (entry) => entry && owned(entry));
        const value = seen && update.needsValue ? await this.bytesOf(seen) : NO_BYTES;
        const { result, change } = update.decide(seen && { value, expiresAt: seen.expiresAt });
        if (change) await this.changeIfStill(ref, seen, change, options);
        return result;
      } catch (error) {
        if (error !== WRITE_CONFLICT || attempt === MAX_UPDATE_ATTEMPTS) throw error;
      }
    }
  }

  /** The bytes may belong to a later version. In that case the final check fails, and the update is retried. */
  private async bytesOf(entry: Entry): Promise<Uint8Array> {
    if (entry.kind !== 'manifest') return entry.value;
    return andThen(this.reader.get(entry), (value) => {
      if (!value) throw WRITE_CONFLICT;
      return value instanceof LargeValue ? value.take() : new Uint8Array(value);
    });
  }

  private async changeIfStill(
    ref: Ref,
    seen: Entry | undefined,
    change: KeyChange,
    options: PoolWriteOptions,
  ): Promise<unknown> {
    const enter = async (
      next: KeyChange,
      kind: 'value' | 'manifest',
      how: PoolWriteOptions,
    ): Promise<WriteOutcome> => {
      const outcome = await this.router.update(ref, (old) =>
        old?.stamp === seen?.stamp && old?.nonce === seen?.nonce
          ? this.revision(ref, old, next, kind, how)
          : undefined,
      );
      if (!outcome) throw WRITE_CONFLICT;
      return outcome;
    };
    if (change.kind !== 'set' || !isLarge(change)) return enter(change, 'value', options);

    const registry: UploadRegistry = {
      uploads: this.writer.uploads,
      newBlock: (near) => this.writer.newBlock(near),
      publishEntry: (_, value, kind, how) => enter({ ...change, value }, kind, how),
    };
    return new Upload(this.context, registry, options, change.value.length).store(ref, change.value);
  }

  private revision(
    ref: Ref,
    old: Entry | undefined,
    change: KeyChange,
    kind: 'value' | 'manifest',
    options: PoolWriteOptions,
  ): ReturnType<Revise> {
    const { writer } = this;
    if (change.kind === 'delete') return { entry: writer.tombstoneFor(ref), keepsExpiry: false };
    if (change.kind === 'expire')
      return old && { entry: writer.withExpiry(old, change.expiresAt), keepsExpiry: false };
    const keepsExpiry = change.expiresAt === 'kept';
    const expiresAt = change.expiresAt === 'kept' ? (old?.expiresAt ?? 0) : change.expiresAt;
    return { entry: writer.entryFor(ref, change.value, kind, options, expiresAt), keepsExpiry };
  }
}

function isLarge(change: KeyChange | undefined): boolean {
  return change?.kind === 'set' && change.value.length > CHUNK_BYTES;
}
