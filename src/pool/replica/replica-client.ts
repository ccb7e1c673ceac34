import type { Eventually } from '../../base/async.js';
import { type Entry, withChanges } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import { Batcher } from '../cluster/batcher.js';
import { type PoolArgs, sized } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { Partition } from '../cluster/partition.js';
import { type Moved, RetryableError, unlessMoved } from '../cluster/retryable.js';
import type { PutCopy, ReplicaChange } from '../model/batches.js';
import { bytesOf, refToWire } from '../model/wire.js';
import type { Replica } from './replica.js';

/**
 * A primary's side of storing and dropping copies, for writes and for repair. A change to the primary's own store is made
 * synchronously, and changes for another member travel in batches.
 */
export class ReplicaClient {
  private readonly batcher: Batcher<ReplicaChange, Refusal | null | Moved, Refusal | null>;

  constructor(
    private readonly context: PoolContext,
    private readonly own: Replica,
  ) {
    this.batcher = new Batcher(
      context.clock,
      ({ member, channel, items }) => {
        // The member may have restarted with another release since the batch was begun.
        if (!context.rpc.supports(member, 'changeBatch')) throw new RetryableError();
        return context.call(member, 'changeBatch', context.batches.packChanges(items), {
          channel,
          replyBytes: items.length,
        });
      },
      unlessMoved,
    );
  }

  /** The copy's bytes must not be borrowed. */
  put(partition: Partition, member: string, copy: PutCopy): Eventually<Refusal | null> {
    const { context } = this;
    partition.check();
    if (member === context.self) return this.own.store(copy);
    partition.addReplica(member);
    if (copy.copies === 1) partition.addOverflowHolder(member);
    const { entry, ticket, applied, copies } = copy;
    const bytes = bytesOf(entry) + (applied?.result?.length ?? 0);
    if (context.rpc.supports(member, 'changeBatch')) return this.batcher.add(member, '', copy, bytes);
    const record: PoolArgs<'putCopy'>['applied'] = applied && [applied.operation, applied.wasLive, copies];
    const args = { entry: context.codec.encode(entry), ticket, applied: record };
    return context.call(member, 'putCopy', args, sized(bytes, 0));
  }

  /** Stores a copy that is no part of a user's write. `position` counts the entry's copies that are in place. */
  putForRepair(
    partition: Partition,
    member: string,
    entry: Entry,
    isSpare: boolean,
    position: number,
  ): Eventually<Refusal | null> {
    const copy = withChanges(entry, { isSpare });
    return this.put(partition, member, {
      kind: 'put',
      entry: copy,
      ticket: null,
      applied: null,
      copies: position + 1,
    });
  }

  /** Drops a member's copy, which must be no newer than `newest`. */
  drop(partition: Partition, member: string, newest: Entry): Eventually<unknown> {
    const { context } = this;
    partition.check();
    if (member === context.self) return context.store.entries.delete(newest);
    const { stamp } = newest;
    if (context.rpc.supports(member, 'changeBatch'))
      return this.batcher.add(member, '', { kind: 'drop', ref: newest, stamp }, newest.key?.length ?? 0);
    return context.call(member, 'drop', { ref: refToWire(newest), stamp: context.timestamps.toWire(stamp) });
  }
}
