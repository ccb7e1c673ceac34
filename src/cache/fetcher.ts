import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { Semaphore } from '../base/semaphore.js';
import { printable } from '../base/text.js';
import type { Shelf, Terms } from './disk/cache-directory.js';
import { digestOf, type EntryLease, type Receiver } from './model/entry.js';
import { Garbled, Unstorable } from './model/failures.js';
import { thisMachine } from './origins/machine.js';
import type { Known, Origins } from './origins/origins.js';
import type { Source } from './origins/source.js';
import { type Turn, Turns } from './peers/download-claims.js';
import type { Neighbourhood, Offer } from './peers/peer-client.js';

/** How many files one service writes at once. */
export const PARALLEL_DOWNLOADS = 32;
/** The pause before a question is asked again. */
const QUESTION_PAUSE_MS = 20;

/** One file to get, and whom to ask for it. */
export interface Order extends Terms {
  readonly source: Source;
  readonly neighbours: Neighbourhood;
}

/** Puts files on a service's shelf, from neighbours and from origins. */
export class Supplier {
  readonly counts = { originFetches: 0, peerFetches: 0 };
  readonly turns = new Turns();
  /** Only transfers pass it. A wait for a neighbour inside it could wait for that neighbour's gate in turn. */
  private readonly transfers = new Semaphore(PARALLEL_DOWNLOADS);

  constructor(
    private readonly shelf: Shelf,
    private readonly origins: Origins,
    private readonly log: Log,
  ) {}

  /** Each copy that fails rules out a neighbour, so this ends at the origin at the latest. */
  async fromAnywhere(order: Order): Promise<EntryLease> {
    for (;;) {
      const found = await this.turns.during(topicOf(order.source), 'asking', async (turn) => {
        return (await this.offerOrGo(order, turn)) ?? this.download(order);
      });
      const lease = 'from' in found ? await this.copy(order, found) : found;
      if (lease) return lease;
    }
  }

  /** Takes only what is there now. */
  async fromNeighbours(order: Order): Promise<EntryLease | undefined> {
    for (;;) {
      const offer = await order.neighbours.ask(order.source.version, null);
      if (typeof offer === 'string') return undefined;
      const lease = await this.copy(order, offer);
      if (lease) return lease;
    }
  }

  /** The old copy has no lease meanwhile, so that it can make room for the new one. */
  fromOrigin(order: Order): Promise<EntryLease> {
    const { key } = order.source;
    const old = this.shelf.find(key);
    const confirm = async (): Promise<EntryLease> =>
      old && this.shelf.find(key) === old
        ? this.shelf.lease(old)
        : this.origins.download(order.source, order.signal, this.receiver(order, 'originFetches'));
    return this.turns.during(topicOf(order.source), 'downloading', () =>
      this.download(order, old && { validator: old.validator, confirm }),
    );
  }

  /** Asks until a neighbour has the file, or it is this node's turn to download it. */
  private async offerOrGo({ source, neighbours, signal }: Order, turn: Turn): Promise<Offer | undefined> {
    for (;;) {
      const answer = await neighbours.ask(source.version, topicOf(source));
      if (typeof answer === 'object') return answer;
      if (answer === 'none' && turn.state === 'asking') break;
      await sleep(QUESTION_PAUSE_MS, undefined, { signal });
      turn.state = 'asking';
    }
    turn.state = 'downloading';
    return undefined;
  }

  private download(order: Order, known?: Known): Promise<EntryLease> {
    const { source, signal } = order;
    return this.transfers.run(
      () => this.origins.download(source, signal, this.receiver(order, 'originFetches'), known),
      signal,
    );
  }

  /** Undefined if that neighbour failed. */
  private async copy(order: Order, offer: Offer): Promise<EntryLease | undefined> {
    const { source, neighbours, signal } = order;
    try {
      return await this.transfers.run(
        () => this.receiver(order, 'peerFetches')(neighbours.read(offer)),
        signal,
      );
    } catch (error) {
      if (error instanceof Unstorable || signal.aborted) throw error;
      this.log.warn(`A copy of ${source.shown} from ${offer.from} failed: ${printable(messageOf(error))}`);
      neighbours.shun(offer.from);
      if (error instanceof Garbled) await neighbours.forget(null, [offer.from]);
      return undefined;
    }
  }

  private receiver(order: Order, counter: keyof Supplier['counts']): Receiver {
    return async (incoming) => {
      const lease = await this.shelf.store(order.source, incoming, order);
      this.counts[counter]++;
      return lease;
    };
  }
}

/** The same on two nodes only if the download of one would do for the other. */
function topicOf({ key, version, isLocal }: Source): string {
  return digestOf([key, version, isLocal && thisMachine()].join());
}
