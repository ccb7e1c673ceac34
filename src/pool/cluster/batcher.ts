import type { Clock } from '../../base/clock.js';
import { KiB } from '../../base/units.js';
import type { ChannelName } from '../../p2p/rpc/network.js';
import { SMALL_BYTES } from './calls.js';

/** A batch takes no further item once it has this many bytes. */
const MAX_BATCH_BYTES = 128 * KiB;
/** What each item counts against that limit, in addition to its own bytes. */
const ITEM_OVERHEAD_BYTES = 128;

export interface Batch<Item> {
  readonly member: string;
  readonly group: string;
  readonly channel: ChannelName;
  readonly items: Item[];
  bytes: number;
}

interface OpenBatch<Item, Result> extends Batch<Item> {
  readonly waiters: { resolve(result: Result): void; reject(error: unknown): void }[];
}

/**
 * Gathers the items of one turn of the event loop into one call for each member. A batch does not wait for the one
 * before it to be answered. Large items are batched apart from small ones, for the bulk channel.
 */
export class Batcher<Item, Answer, Result = Answer> {
  private open: OpenBatch<Item, Result>[] = [];
  /** How many batches have been sent and not answered. */
  unanswered = 0;

  /**
   * @param send Makes the call, and returns an answer for each item.
   * @param resultOf Converts an answer. If it throws, that item alone fails.
   */
  constructor(
    private readonly clock: Clock,
    private readonly send: (batch: Batch<Item>) => Promise<readonly Answer[]>,
    private readonly resultOf: (answer: Answer) => Result,
  ) {}

  /** The item is encoded later, so it must not borrow its bytes. Only items of one `group` share a batch. */
  add(member: string, group: string, item: Item, bytes: number): Promise<Result> {
    const batch = this.batchFor(member, group, bytes > SMALL_BYTES ? 'bulk' : 'control');
    batch.items.push(item);
    batch.bytes += ITEM_OVERHEAD_BYTES + bytes;
    return new Promise((resolve, reject) => batch.waiters.push({ resolve, reject }));
  }

  private batchFor(member: string, group: string, channel: ChannelName): OpenBatch<Item, Result> {
    for (let at = this.open.length - 1; at >= 0; at--) {
      const batch = this.open[at] as OpenBatch<Item, Result>;
      if (batch.member !== member || batch.group !== group || batch.channel !== channel) continue;
      if (batch.bytes < MAX_BATCH_BYTES) return batch;
      break;
    }
    const batch = { member, group, channel, items: [], bytes: 0, waiters: [] };
    // With nothing unanswered, the rest of this turn is unlikely to add an item, so the batch does not wait for it.
    if (this.open.push(batch) === 1)
      void (this.unanswered === 0 ? Promise.resolve() : this.clock.sleep(0)).then(this.flush);
    return batch;
  }

  private readonly flush = (): void => {
    const batches = this.open;
    this.open = [];
    for (const batch of batches) void this.complete(batch);
  };

  private async complete(batch: OpenBatch<Item, Result>): Promise<void> {
    const { waiters } = batch;
    this.unanswered++;
    try {
      const answers = await this.send(batch);
      if (answers.length !== waiters.length) throw new Error('The answer to a batch has the wrong length.');
      waiters.forEach((waiter, at) => {
        try {
          waiter.resolve(this.resultOf(answers[at] as Answer));
        } catch (error) {
          waiter.reject(error);
        }
      });
    } catch (error) {
      for (const waiter of waiters) waiter.reject(error);
    }
    this.unanswered--;
  }
}
