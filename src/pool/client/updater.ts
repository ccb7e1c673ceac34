import { andThen, type Eventually } from '../../base/async.js';
import { Lanes } from '../../base/keyed-lock.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Ref } from '../../protocol/ref.js';
import { type Entry, NO_BYTES, owned } from '../../store/entry.js';
import type { Context } from '../cluster/context.js';
import { LargeValue } from '../large/large-value.js';
import { type Registry, Upload, type WriteOptions } from '../large/upload.js';
import { OVERTAKEN } from '../model/errors.js';
import type { Outcome } from '../model/operations.js';
import type { Reader } from './reader.js';
import type { Revise, Router } from './router.js';
import type { Writer } from './writer.js';

/** How often a change to a large value starts again because another write came between. */
const MAX_UPDATE_ATTEMPTS = 16;

/** In this file a time is by this node's clock, and 0 is never. */
export interface Current {
  /** Borrowed. It means nothing unless the update `needsValue`. */
  readonly value: Uint8Array;
  readonly expiresAt: number;
}

export type Change =
  | { readonly kind: 'set'; readonly value: Uint8Array; readonly expiresAt: number | 'kept' }
  | { readonly kind: 'expire'; readonly expiresAt: number }
  | { readonly kind: 'delete' };

export interface Decision<T> {
  readonly result: T;
  readonly change?: Change | undefined;
}

export interface Update<T> {
  readonly needsValue: boolean;
  /** It may be asked more than once, so it must have no effects. Its last decision is the one that counts. */
  decide(current: Current | undefined): Decision<T>;
}

/**
 * Changes a key according to what it holds, with no other write between the look and the change.
 *
 * The key's home stops its other operations and calls this node back for the decision. So members take turns, and
 * nothing is tried twice. A large value would keep the home waiting for as long as it takes to move. It is read and
 * written first, and the decision is then only whether the key is still as it was.
 */
export class Updater {
  /** Large values are held whole, so they go one at a time. */
  private readonly large = new Lanes<0>();

  constructor(
    private readonly context: Context,
    private readonly router: Router,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {}

  update<T>(ref: Ref, update: Update<T>, options: WriteOptions): Eventually<T> {
    let decision: Decision<T> | undefined;
    const revise: Revise = (old) => {
      decision = old?.kind === 'manifest' && update.needsValue ? undefined : update.decide(old);
      if (isLarge(decision?.change)) decision = undefined;
      return decision?.change && this.revision(ref, old, decision.change, 'value', options);
    };
    return andThen(this.router.update(ref, revise), () =>
      decision
        ? decision.result
        : this.large.run(0, 'exclusive', () => this.updateLarge(ref, update, options)),
    );
  }

  private async updateLarge<T>(ref: Ref, update: Update<T>, options: WriteOptions): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        const seen = await andThen(this.router.read(ref), (entry) => entry && owned(entry));
        const value = seen && update.needsValue ? await this.bytesOf(seen) : NO_BYTES;
        const { result, change } = update.decide(seen && { value, expiresAt: seen.expiresAt });
        if (change) await this.changeIfStill(ref, seen, change, options);
        return result;
      } catch (error) {
        if (error !== OVERTAKEN || attempt === MAX_UPDATE_ATTEMPTS) throw error;
      }
    }
  }

  /** They may be a later version's, and then no change goes through. */
  private async bytesOf(entry: Entry): Promise<Uint8Array> {
    if (entry.kind !== 'manifest') return entry.value;
    return andThen(this.reader.get(entry), (value) => {
      if (!value) throw OVERTAKEN;
      return value instanceof LargeValue ? value.take() : new Uint8Array(value);
    });
  }

  private async changeIfStill(
    ref: Ref,
    seen: Entry | undefined,
    change: Change,
    options: WriteOptions,
  ): Promise<unknown> {
    const enter = async (next: Change, kind: 'value' | 'manifest', how: WriteOptions): Promise<Outcome> => {
      const outcome = await this.router.update(ref, (old) =>
        old?.stamp === seen?.stamp && old?.nonce === seen?.nonce
          ? this.revision(ref, old, next, kind, how)
          : undefined,
      );
      if (!outcome) throw OVERTAKEN;
      return outcome;
    };
    if (change.kind !== 'set' || !isLarge(change)) return enter(change, 'value', options);

    const registry: Registry = {
      uploads: this.writer.uploads,
      newBlock: (near) => this.writer.newBlock(near),
      enter: (_, value, kind, how) => enter({ ...change, value }, kind, how),
    };
    return new Upload(this.context, registry, options, change.value.length).store(ref, change.value);
  }

  private revision(
    ref: Ref,
    old: Entry | undefined,
    change: Change,
    kind: 'value' | 'manifest',
    options: WriteOptions,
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

function isLarge(change: Change | undefined): boolean {
  return change?.kind === 'set' && change.value.length > CHUNK_BYTES;
}
