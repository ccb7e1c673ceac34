import { andThen, type Eventually } from '../../base/async.js';
import { Semaphore } from '../../base/semaphore.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Ref } from '../../protocol/ref.js';
import { type Entry, NO_BYTES, owned } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import { REROUTE_TIMEOUT_MS } from '../cluster/retryable.js';
import { LargeValue } from '../large/large-value.js';
import { type PoolWriteOptions, Upload, type UploadRegistry } from '../large/upload.js';
import type { WriteResult } from '../model/batches.js';
import { outcomeUnknown, WRITE_CONFLICT } from '../model/errors.js';
import {
  type Condition,
  decide,
  decideWithoutChunks,
  type Decision,
  type Modification,
  needsOldValue,
  type Rejection,
  targetOf,
  writesValue,
} from '../model/modifications.js';
import type { WriteOutcome } from '../model/operations.js';
import type { ValueReader } from './reader.js';
import type { KeyRouter } from './router.js';
import type { WriteRouter } from './write-router.js';
import type { ValueWriter } from './writer.js';

/** After a conflict, a modification of a large value waits for a random time up to this long. */
const MAX_BACKOFF_MS = 20;

export interface ModifyRequest {
  readonly action: Modification['action'];
  /** The value to set or append, or the amount to add in decimal. */
  readonly operand?: Uint8Array;
  /** By this node's clock. The default is 0, for never. A time that has passed deletes the key. */
  readonly expiresAt?: number | 'kept';
  readonly conditions?: readonly Condition[];
  readonly returnsOld?: boolean;
}

export interface Modified {
  readonly status: 'applied' | Rejection;
  /** See `Decision`. */
  readonly result: Uint8Array | undefined;
}

/**
 * Performs an atomic read-modify-write of a key, such as INCR. The key's primary decides it, so the value does not travel.
 *
 * There are two exceptions. If a member runs the first release, or a large old value must be returned, the primary locks
 * the key and calls this node back for the decision. A value that is stored as chunks would hold that lock for as long as
 * it takes to transfer, so it is read and written first, and the callback only checks that the key has not changed.
 */
export class Modifier {
  /** A modification holds a large value in memory, so only one runs at a time. */
  private readonly large = new Semaphore(1);

  constructor(
    private readonly context: PoolContext,
    private readonly router: KeyRouter,
    private readonly writes: WriteRouter,
    private readonly reader: ValueReader,
    private readonly writer: ValueWriter,
  ) {}

  /** @param options The settings for a key that does not exist yet. */
  modify(ref: Ref, request: ModifyRequest, options: PoolWriteOptions): Eventually<Modified> {
    const { clock, terms } = this.context;
    if (!terms.isOpen) return terms.untilOpen().then(() => this.modify(ref, request, options));
    const { action, operand = NO_BYTES, expiresAt = 0, conditions = [], returnsOld = false } = request;
    const keepsExpiry = expiresAt === 'kept';
    const isOver = !keepsExpiry && expiresAt !== 0 && expiresAt <= clock.now();
    const modification: Modification = {
      action: isOver ? 'delete' : action,
      conditions,
      keepsExpiry,
      returnsOld,
    };
    const proposed =
      modification.action === 'delete'
        ? this.writer.tombstoneFor(ref)
        : this.writer.entryFor(ref, operand, 'value', options, keepsExpiry ? 0 : expiresAt);

    if (proposed.value.length > CHUNK_BYTES || !this.mayUsePrimary)
      return this.decideHere(modification, proposed);
    return andThen(this.writes.write(proposed, modification), (outcome) =>
      this.conclude(outcome, modification, proposed),
    );
  }

  /** Whether every member could tell a retry the result of a modification of which it stored a copy. */
  private get mayUsePrimary(): boolean {
    const { view, rpc } = this.context;
    return view.staying.every(({ id }) => rpc.supports(id, 'writeBatch'));
  }

  private conclude(outcome: WriteResult, modification: Modification, proposed: Entry): Eventually<Modified> {
    const result = outcome.result ?? undefined;
    if ('reason' in outcome)
      return outcome.reason === 'deferred'
        ? this.decideHere(modification, proposed)
        : { status: outcome.reason, result };
    const hasResult = modification.returnsOld ? outcome.wasLive : needsOldValue(modification);
    if (hasResult && !result) throw outcomeUnknown();
    return { status: 'applied', result };
  }

  private async decideHere(modification: Modification, proposed: Entry): Promise<Modified> {
    let decision: Decision | undefined;
    await this.writes.update(proposed, (old) => {
      decision = decideWithoutChunks(modification, proposed, old);
      const next = decision?.next;
      return typeof next === 'object' ? { entry: next, keepsExpiry: modification.keepsExpiry } : undefined;
    });
    const { next, result } =
      decision ?? (await this.large.run(() => this.modifyLarge(modification, proposed)));
    return { status: typeof next === 'string' ? next : 'applied', result };
  }

  private async modifyLarge(modification: Modification, proposed: Entry): Promise<Decision> {
    const { clock, random } = this.context;
    for (
      const deadline = clock.elapsed() + REROUTE_TIMEOUT_MS;
      ;
      await clock.sleep(random() * MAX_BACKOFF_MS)
    ) {
      try {
        const seen = await andThen(this.router.read(proposed), (entry) => entry && owned(entry));
        const value = seen && needsOldValue(modification) ? await this.bytesOf(seen) : undefined;
        const decision = decide(modification, proposed, seen, value);
        if (typeof decision.next === 'object') await this.replaceIfStill(seen, decision.next, modification);
        return decision;
      } catch (error) {
        if (error !== WRITE_CONFLICT || clock.elapsed() >= deadline) throw error;
      }
    }
  }

  /** The bytes may belong to a later version. In that case the final check fails, and the modification is retried. */
  private async bytesOf(entry: Entry): Promise<Uint8Array> {
    if (entry.kind !== 'manifest') return entry.value;
    return andThen(this.reader.get(entry), (value) => {
      if (!value) throw WRITE_CONFLICT;
      return value instanceof LargeValue ? value.take() : new Uint8Array(value);
    });
  }

  private async replaceIfStill(
    seen: Entry | undefined,
    next: Entry,
    modification: Modification,
  ): Promise<unknown> {
    const { keepsExpiry } = modification;
    const publish = async (entryOver: (old: Entry | undefined) => Entry): Promise<WriteOutcome> => {
      const outcome = await this.writes.update(next, (old) =>
        old?.stamp === seen?.stamp && old?.nonce === seen?.nonce
          ? { entry: entryOver(old), keepsExpiry }
          : undefined,
      );
      if (!outcome) throw WRITE_CONFLICT;
      return outcome;
    };
    // Repair may have amended the manifest meanwhile, so a new expiry is given to the current one.
    if (!writesValue(modification))
      return publish((old) => decide(modification, next, old, undefined).next as Entry);
    const target = targetOf(seen);
    if (next.value.length <= CHUNK_BYTES && target === undefined) return publish(() => next);

    const registry: UploadRegistry = {
      uploads: this.writer.uploads,
      newBlock: (near) => this.writer.newBlock(near),
      publishEntry: (_, value, kind, how) =>
        publish(() => this.writer.entryFor(next, value, kind, how, next.expiresAt)),
    };
    const { mode, copies, requiresAllCopies, value } = next;
    return new Upload(
      this.context,
      registry,
      { mode, copies, requiresAllCopies, target },
      value.length,
    ).store(next, value);
  }
}
