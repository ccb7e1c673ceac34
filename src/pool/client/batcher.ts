import { type Deferred, deferred } from '../../base/async.js';
import { KiB } from '../../base/units.js';
import { LinkLost } from '../../p2p/rpc/network.js';
import { partitionOf } from '../../protocol/ref.js';
import { costOfCopy, type Entry } from '../../store/entry.js';
import type { Result } from '../cluster/calls.js';
import type { Context } from '../cluster/context.js';
import type { Homes } from '../cluster/partition-table.js';
import type { Outcome, Tries } from '../model/operations.js';
import { isBatchable } from '../model/versions.js';

/** A batch of writes takes no more once it holds this much. */
const WRITE_BATCH_BYTES = 64 * KiB;

interface Write {
  readonly entry: Entry;
  readonly number: number;
  readonly outcome: Deferred<Outcome>;
}

interface Batch {
  readonly home: string;
  readonly spareOn: string;
  readonly writes: Write[];
  bytes: number;
}

/**
 * Gathers the ordinary writes of one turn of the event loop into a call for each pair of holders, so that a slow
 * member delays no write that does not concern it. A batch is only ever a first try: what it leaves undone goes alone.
 */
export class Batcher {
  private waiting: Batch[] = [];

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
    private readonly sendAlone: (entry: Entry, tries: Tries) => Promise<Outcome>,
  ) {}

  /** Undefined for a write that a batch is unlikely to complete. */
  add(entry: Entry): Promise<Outcome> | undefined {
    if (!isBatchable(entry)) return undefined;
    const [home, spareOn] = this.context.view.ranking(partitionOf(entry));
    const bytes = costOfCopy(entry, entry.value.length);
    if (!home || !spareOn || Math.min(this.roomOn(home), this.roomOn(spareOn)) < bytes) return undefined;
    const { rpc } = this.context;
    if (!rpc.supports(home, 'writeMany') || !rpc.supports(spareOn, 'keepMany')) return undefined;
    const batch = this.batchFor(home, spareOn);
    const outcome = deferred<Outcome>();
    batch.writes.push({ entry, number: this.context.operations.begin(), outcome });
    batch.bytes += bytes;
    return outcome.promise;
  }

  /** Without evicting a spare, as far as this node knows. */
  private roomOn(member: string): number {
    const { self, store, view } = this.context;
    return member === self ? store.ledger.roomFor('spare') : (view.statusOf(member)?.spareRoomBytes ?? 0);
  }

  private batchFor(home: string, spareOn: string): Batch {
    const open = this.waiting.findLast((batch) => batch.home === home && batch.spareOn === spareOn);
    if (open && open.bytes < WRITE_BATCH_BYTES) return open;
    const batch = { home, spareOn, writes: [], bytes: 0 };
    if (this.waiting.push(batch) === 1) void this.context.clock.sleep(0).then(() => this.flush());
    return batch;
  }

  private flush(): void {
    for (const batch of this.waiting.splice(0)) void this.send(batch);
  }

  private async send({ home, spareOn, writes }: Batch): Promise<void> {
    const { codec, operations, rpc } = this.context;
    let answers: Result<'writeMany'> = [];
    try {
      // The member may have restarted with another release since the batch was begun.
      if (this.homes.isOpen && rpc.supports(home, 'writeMany')) {
        answers = await this.context.call(home, 'writeMany', {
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

  private settle({ entry, number, outcome }: Write, answer: Result<'writeMany'>[number]): void {
    if (answer === null || typeof answer === 'string') {
      const wasBegun = answer !== null;
      const sent = this.sendAlone(entry, { number, made: Number(wasBegun), mayHaveApplied: wasBegun });
      sent.then(outcome.resolve, outcome.reject);
      return;
    }
    this.context.stamps.fromWire(answer.stamp);
    this.context.operations.end(number);
    outcome.resolve(answer);
  }

  private fail(writes: readonly Write[], error: unknown): void {
    for (const { number, outcome } of writes) {
      this.context.operations.end(number);
      outcome.reject(error);
    }
  }
}
