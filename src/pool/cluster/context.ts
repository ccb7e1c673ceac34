import { type Clock, SLICE_MS } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { LinkLost, type Network } from '../../p2p/rpc/network.js';
import { Rpc } from '../../p2p/rpc/rpc.js';
import type { Ref } from '../../protocol/ref.js';
import type { Store } from '../../store/store.js';
import { type OffsetMemory, Stamps } from '../model/hybrid-clock.js';
import type { PartRef } from '../model/manifest.js';
import { Operations } from '../model/operations.js';
import { EntryCodec } from '../model/wire.js';
import type { Usage } from '../placement/chunk-placement.js';
import { View } from '../placement/view.js';
import { type Args, type Calls, type Method, type Moved, POOL_METHODS, type Result } from './calls.js';

/** How long an operation follows a key whose home keeps changing. */
export const REROUTE_TIMEOUT_MS = 15 * SECOND;

/** All that the pool takes from outside, so that a test can hand in its own. */
export interface Surroundings {
  readonly store: Store;
  readonly network: Network;
  readonly clock: Clock;
  readonly clockOffset: OffsetMemory;
  readonly random: () => number;
  readonly log: Log;
}

/** The members changed under an operation, which should start again. */
export class MovedError extends Error {}

/** As that, for a write that some member may have stored. */
export class Interrupted extends MovedError {}

/** Nothing was changed, and there will be room once spares may give way again. */
export class Busy extends MovedError {}

/** Whether an operation failed only because the members changed. */
export function isUpheaval(error: unknown): boolean {
  return error instanceof MovedError || error instanceof LinkLost;
}

/** What the pieces of the pool share: their surroundings, and typed calls to any member, this one included. */
export class Context {
  readonly store: Store;
  readonly network: Network;
  readonly rpc: Rpc<Calls>;
  readonly clock: Clock;
  readonly random: () => number;
  readonly log: Log;
  readonly self: string;
  readonly stamps: Stamps;
  readonly codec: EntryCodec;
  readonly view: View;
  readonly operations: Operations;
  stopped = false;
  /** Whether this node knows who is in reach. It is `Homes`, once that exists. */
  gate = { isOpen: true, untilOpen: (): Promise<void> => Promise.resolve() };
  /** How much of the parts that this node is copying has been sent. */
  outgoingBytes = 0;
  private sliceStart = 0;

  constructor({ store, network, clock, clockOffset, random, log }: Surroundings) {
    this.store = store;
    this.network = network;
    this.rpc = new Rpc(network, '', POOL_METHODS);
    this.clock = clock;
    this.random = random;
    this.log = log;
    this.self = network.self.id;
    this.stamps = new Stamps(clock, clockOffset);
    this.codec = new EntryCodec(clock, this.stamps);
    this.view = new View(network, clock);
    this.operations = new Operations(network.self.boot);
  }

  /** This node and those that it has links to. */
  members(): string[] {
    return [this.self, ...this.network.peers().map(({ id }) => id)];
  }

  /** The members on the list that this node has no link to. */
  absent(): string[] {
    const members = this.members();
    return this.network.listed().filter((id) => !members.includes(id));
  }

  /** Whether the run of the member that took a part is in reach. */
  reaches({ member, boot }: PartRef): boolean {
    return this.network.member(member)?.boot === boot;
  }

  /** Throws for an answer that means that the call should be made again. */
  async call<M extends Exclude<Method, 'readChunk'>>(
    to: string,
    method: M,
    args: Args<M>,
  ): Promise<Exclude<Result<M>, Moved>> {
    const result = await this.rpc.callNow(to, method, args);
    if (result === 'MOVED') throw new MovedError();
    if (result === 'INTERRUPTED') throw new Interrupted();
    return result as Exclude<Result<M>, Moved>;
  }

  /** The usage of each of these members that answers, with the room that it has for this writer. */
  async usages(writer: string, members: readonly string[], timeoutMs?: number): Promise<Map<string, Usage>> {
    const usages: (Usage | undefined)[] = [];
    const asked = Promise.allSettled(
      members.map(async (id, at) => (usages[at] = await this.call(id, 'usage', { writer }))),
    );
    await (timeoutMs === undefined || members.length === 1
      ? asked
      : Promise.race([asked, this.clock.sleep(timeoutMs)]));
    return new Map(members.flatMap((id, at) => (usages[at] ? [[id, usages[at]] as const] : [])));
  }

  /** A member that is out of reach keeps its parts, until its own audit finds that nothing lists them. */
  async deleteParts(parts: readonly PartRef[]): Promise<void> {
    await Promise.allSettled(parts.map(({ member, id }) => this.call(member, 'deletePart', { id })));
  }

  async releaseParts(parts: readonly PartRef[], listed: Args<'releasePart'>['listed'] = null): Promise<void> {
    await Promise.allSettled(parts.map(({ member, id }) => this.call(member, 'releasePart', { id, listed })));
  }

  /** Lets requests through, if long-running work has had the event loop for a slice. */
  async breathe(): Promise<void> {
    if (this.clock.elapsed() - this.sliceStart < SLICE_MS) return;
    await this.clock.sleep(0);
    this.sliceStart = this.clock.elapsed();
  }

  /** Runs work that no caller waits for, once the present call has returned. A new term starts it afresh. */
  inBackground(what: string, work: () => Promise<unknown>): void {
    Promise.resolve()
      .then(work)
      .catch((error: unknown) => {
        if (!this.stopped && !isUpheaval(error)) this.log.warn(`Could not ${what}: ${messageOf(error)}`);
      });
  }

  randomRef(): Ref {
    return { hi: (this.random() * 2 ** 32) >>> 0, lo: (this.random() * 2 ** 32) >>> 0, key: undefined };
  }
}
