import { andThen, type Eventually } from '../../base/async.js';
import { errorFromWire, unavailable } from '../../base/errors.js';
import { printableLines } from '../../base/text.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { partitionOf, type Ref } from '../../protocol/ref.js';
import { type Entry, withChanges } from '../../store/entry.js';
import { type Batch, Batcher } from '../cluster/batcher.js';
import { type PoolHandlers, type PoolResult, sized, SMALL_BYTES } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import {
  BusyError,
  InterruptedError,
  isRetryable,
  RetryableError,
  unlessMoved,
} from '../cluster/retryable.js';
import type { Write, WriteResult } from '../model/batches.js';
import { isRefusal, outcomeUnknown } from '../model/errors.js';
import type { Modification } from '../model/modifications.js';
import type { OperationId, WriteOutcome } from '../model/operations.js';
import { bytesOf, refToWire } from '../model/wire.js';
import { route } from './routing.js';

/** Computes a key's next entry from its current one. It may be called more than once. */
export type Revise = (old: Entry | undefined) => { entry: Entry; keepsExpiry: boolean } | undefined;

type Answer = PoolResult<'writeBatch'>[number];

/**
 * Sends each of this node's writes to its key's primary, under an operation ID, so that it is applied once however often
 * it is retried. Writes for another member travel in batches.
 */
export class WriteRouter {
  private readonly batcher: Batcher<Write, Answer, WriteResult>;
  /** The updates whose primaries may call back with `revise`, by the ticket of their latest attempt. */
  private readonly revisers = new Map<number, Revise>();
  private tickets = 0;

  constructor(
    private readonly context: PoolContext,
    private readonly ownPrimary: { write(write: Write): Eventually<WriteResult> },
  ) {
    this.batcher = new Batcher(context.clock, (batch) => this.sendBatch(batch), resultOf);
  }

  /** The caller must leave the entry's bytes unchanged. A write that involves only this node returns synchronously. */
  write(entry: Entry): Eventually<WriteOutcome>;
  write(entry: Entry, modification: Modification): Eventually<WriteResult>;
  write(entry: Entry, modification?: Modification): Eventually<WriteResult> {
    const { operations, view } = this.context;
    if (!operations.mayBegin)
      return operations.untilMayBegin().then(() => this.write(entry, modification as Modification));
    const write: Write = { entry, modification, operation: operations.begin(), isRetry: false };
    try {
      const result = this.send(view.primaryOf(partitionOf(entry)), write);
      if (!(result instanceof Promise)) return this.finish(write.operation, result);
      return result.then(
        (done) => this.finish(write.operation, done),
        (error: unknown) => this.retry(write, error),
      );
    } catch (error) {
      return this.retry(write, error);
    }
  }

  /** Has the primary lock a key and call `revise` back. Resolves with null if that returned nothing to write. */
  async update(proposed: Entry, revise: Revise): Promise<WriteOutcome | null> {
    const { context, revisers } = this;
    while (!context.operations.mayBegin) await context.operations.untilMayBegin();
    const operation = context.operations.begin();
    let ticket = 0;
    try {
      return await this.routeChange(proposed, operation, false, (primary) => {
        const isRetry = revisers.delete(ticket);
        revisers.set((ticket = ++this.tickets), revise);
        const addedBytes = Math.min(bytesOf(proposed), CHUNK_BYTES);
        const args = { ref: refToWire(proposed), ticket, operation, isRetry, addedBytes };
        return context.call(primary, 'update', args);
      });
    } finally {
      revisers.delete(ticket);
    }
  }

  handlers(): PoolHandlers<'revise'> {
    const { codec, timestamps } = this.context;
    return {
      revise: ({ ticket, old }) => {
        const revise = this.revisers.get(ticket);
        if (!revise) return 'MOVED';
        const revision = revise(old ? codec.decode(old) : undefined);
        if (!revision) return null;
        // A modification has the timestamp of its decision. `Primary.writeOver` says why.
        const entry = withChanges(revision.entry, { stamp: timestamps.next() });
        return { entry: codec.encode(entry), keepsExpiry: revision.keepsExpiry };
      },
    };
  }

  private send(primary: string, write: Write): Eventually<WriteResult> {
    const { context } = this;
    if (primary === context.self) return this.ownPrimary.write(write);
    const { entry, modification, operation, isRetry } = write;
    if (context.rpc.supports(primary, 'writeBatch')) {
      // A batch is answered as a whole. Grouping by replica keeps a slow one from delaying the writes to the others.
      const replica = context.view.ranking(partitionOf(entry))[1] ?? '';
      return this.batcher.add(primary, replica, write, bytesOf(entry));
    }
    if (!modification) {
      const args = { entry: context.codec.encode(entry), operation, isRetry };
      return context.call(primary, 'write', args, sized(bytesOf(entry), 0));
    }
    if (!context.network.member(primary)) throw new RetryableError();
    // A member of the first release has become the primary since the modification began.
    if (isRetry) throw outcomeUnknown();
    return { reason: 'deferred' };
  }

  private sendBatch({ member, channel, items }: Batch<Write>): Promise<Answer[]> {
    const { context } = this;
    // The member may have restarted with another release since the batch was begun.
    if (!context.rpc.supports(member, 'writeBatch')) throw new RetryableError();
    const replyBytes = items.reduce(
      (sum, { modification }) => sum + (modification?.returnsOld ? SMALL_BYTES : 0),
      0,
    );
    return context.call(member, 'writeBatch', context.batches.packWrites(items), { channel, replyBytes });
  }

  private finish<T extends WriteResult | null>(operation: OperationId, result: T): T {
    this.context.operations.end(operation);
    if (result && 'stamp' in result) this.context.timestamps.fromWire(result.stamp);
    return result;
  }

  private retry(write: Write, failure: unknown): Promise<WriteResult> {
    if (isRetryable(failure)) {
      const again = { ...write, isRetry: true };
      return this.routeChange(write.entry, write.operation, mayHaveApplied(failure), (primary) =>
        andThen(this.send(primary, again), (result) => this.withOwnResult(write.operation, result)),
      );
    }
    this.context.operations.end(write.operation);
    return Promise.reject(failure as Error);
  }

  /** A large result does not cross a link. If this node decided an earlier attempt, it has that result itself. */
  private withOwnResult(operation: OperationId, outcome: WriteResult): WriteResult {
    if ('reason' in outcome || outcome.result) return outcome;
    const own = this.context.operations.find(operation);
    return own?.stamp === outcome.stamp ? { ...outcome, result: own.result } : outcome;
  }

  private async routeChange<T extends WriteResult | null>(
    ref: Ref,
    operation: OperationId,
    wasInterrupted: boolean,
    attempt: (primary: string) => Eventually<T>,
  ): Promise<T> {
    let isUncertain = wasInterrupted;
    try {
      const result = await route(this.context, partitionOf(ref), async (primary) => {
        try {
          return await attempt(primary);
        } catch (error) {
          isUncertain ||= mayHaveApplied(error);
          throw error;
        }
      });
      return this.finish(operation, result);
    } catch (error) {
      this.context.operations.end(operation);
      if (!isUncertain || !isRefusal(error)) throw error;
      throw unavailable(
        'A member went out of reach during the write, and the others cannot hold all of its copies. ' +
          'It may have been stored.\nSee `memcli peers`, and write it again.',
      );
    }
  }
}

function mayHaveApplied(failure: unknown): boolean {
  return failure instanceof LinkLost || failure instanceof InterruptedError;
}

function resultOf(answer: Answer): WriteResult {
  if (Array.isArray(answer))
    return { stamp: answer[0], copies: answer[1], wasLive: answer[2], result: answer[3] };
  if (answer === 'BUSY') throw new BusyError();
  const result = unlessMoved(answer);
  if ('reason' in result) return result;
  throw errorFromWire(result.code, printableLines(result.message));
}
