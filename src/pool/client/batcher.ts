import { type Deferred, deferred } from '../../base/async.js';
import { KiB } from '../../base/units.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { partitionOf } from '../../protocol/ref.js';
import { costOfCopy, type Entry } from '../../store/entry.js';
import type { PoolResult } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import type { Attempts, WriteOutcome } from '../model/operations.js';
import { isBatchable } from '../model/versions.js';

const MAX_BATCH_BYTES = 64 * KiB;

interface PendingWrite {
  readonly entry: Entry;
  readonly number: number;
  readonly outcome: Deferred<WriteOutcome>;
}

interface PendingBatch {
  readonly primary: string;
  readonly spareOn: string;
  readonly writes: PendingWrite[];
  bytes: number;
}

/**
 * Gathers the two-copy writes of one turn of the event loop into one call for each pair of primary and replica, so that
 * a slow member delays only the writes that involve it. A batch is only a first attempt: a write that it does not
 * complete is retried alone, under the same operation ID.
 */
export class Batcher {
  private waiting: PendingBatch[] = [];

  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
    private readonly sendAlone: (entry: Entry, attempts: Attempts) => Promise<WriteOutcome>,
  ) {}

  /** Returns undefined for a write that a batch is unlikely to complete, which the caller then sends alone. */
  add(entry: Entry): Promise<WriteOutcome> | undefined {
    if (!isBatchable(entry)) return undefined;
    const [primary, spareOn] = this.context.view.ranking(partitionOf(entry));
    const bytes = costOfCopy(entry, entry.value.length);
    if (!primary || !spareOn || Math.min(this.roomOn(primary), this.roomOn(spareOn)) < bytes)
      return undefined;
    const { rpc } = this.context;
    if (!rpc.supports(primary, 'writeMany') || !rpc.supports(spareOn, 'putCopies')) return undefined;
    const batch = this.batchFor(primary, spareOn);
    const outcome = deferred<WriteOutcome>();
    batch.writes.push({ entry, number: this.context.operations.begin(), outcome });
    batch.bytes += bytes;
    return outcome.promise;
  }

  /** A member's free space without evicting spare copies, as far as this node knows. */
  private roomOn(member: string): number {
    const { self, store, view } = this.context;
    return member === self ? store.ledger.roomFor('spare') : (view.statusOf(member)?.spareRoomBytes ?? 0);
  }

  private batchFor(primary: string, spareOn: string): PendingBatch {
    const open = this.waiting.findLast((batch) => batch.primary === primary && batch.spareOn === spareOn);
    if (open && open.bytes < MAX_BATCH_BYTES) return open;
    const batch = { primary, spareOn, writes: [], bytes: 0 };
    if (this.waiting.push(batch) === 1) void this.context.clock.sleep(0).then(() => this.flush());
    return batch;
  }

  private flush(): void {
    for (const batch of this.waiting.splice(0)) void this.send(batch);
  }

  private async send({ primary, spareOn, writes }: PendingBatch): Promise<void> {
    const { codec, operations, rpc } = this.context;
    let answers: PoolResult<'writeMany'> = [];
    try {
      // The member may have restarted with another release since the batch was begun.
      if (this.partitionTable.isOpen && rpc.supports(primary, 'writeMany')) {
        answers = await this.context.call(primary, 'writeMany', {
          writes: writes.map(({ entry, number }) => [codec.encode(entry), operations.idOf(number)]),
          spareOn,
        });
      }
    } catch (error) {
      if (!(error instanceof LinkLost)) return this.fail(writes, error);
      answers = writes.map(() => 'INTERRUPTED');
    }
    writes.forEach((write, at) => this.settle(write, answers[at] ?? null));
  }

  private settle({ entry, number, outcome }: PendingWrite, answer: PoolResult<'writeMany'>[number]): void {
    if (answer === null || typeof answer === 'string') {
      const wasBegun = answer !== null;
      const sent = this.sendAlone(entry, {
        operation: number,
        made: Number(wasBegun),
        mayHaveApplied: wasBegun,
      });
      sent.then(outcome.resolve, outcome.reject);
      return;
    }
    this.context.timestamps.fromWire(answer.stamp);
    this.context.operations.end(number);
    outcome.resolve(answer);
  }

  private fail(writes: readonly PendingWrite[], error: unknown): void {
    for (const { number, outcome } of writes) {
      this.context.operations.end(number);
      outcome.reject(error);
    }
  }
}
