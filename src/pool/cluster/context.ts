import { type Clock, SLICE_MS } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { LinkLost, type Network } from '../../p2p/rpc/network.js';
import { Rpc } from '../../p2p/rpc/rpc.js';
import type { Ref } from '../../protocol/ref.js';
import type { Store } from '../../store/store.js';
import { HybridClock, type OffsetStore } from '../model/hybrid-clock.js';
import type { PartRef } from '../model/manifest.js';
import { OperationTracker } from '../model/operations.js';
import { EntryCodec } from '../model/wire.js';
import type { MemberUsage } from '../placement/chunk-placement.js';
import {
  type Moved,
  POOL_METHODS,
  type PoolArgs,
  type PoolCalls,
  type PoolMethod,
  type PoolResult,
} from './calls.js';
import { View } from './view.js';

/** How long an operation is retried after its first failure. Calls and waits for a term can add to it. */
export const REROUTE_TIMEOUT_MS = 15 * SECOND;

/** All that the pool needs from outside. The simulation supplies its own. */
export interface PoolDependencies {
  readonly store: Store;
  readonly network: Network;
  readonly clock: Clock;
  readonly clockOffset: OffsetStore;
  readonly random: () => number;
  readonly log: Log;
}

/** The view changed during an operation, or a member was not in the state that the operation expected. */
export class RetryableError extends Error {}

/** The view changed during a write that some member may already have stored. */
export class InterruptedError extends RetryableError {}

/** The write changed nothing, and will fit once spare copies may be evicted again. */
export class BusyError extends RetryableError {}

export function isRetryable(error: unknown): boolean {
  return error instanceof RetryableError || error instanceof LinkLost;
}

/** What the pool's classes share: their dependencies, the view, and typed calls to any member, this one included. */
export class PoolContext {
  readonly store: Store;
  readonly network: Network;
  readonly rpc: Rpc<PoolCalls>;
  readonly clock: Clock;
  readonly random: () => number;
  readonly log: Log;
  readonly self: string;
  readonly timestamps: HybridClock;
  readonly codec: EntryCodec;
  readonly view: View;
  readonly operations: OperationTracker;
  stopped = false;
  /** Resolves once a term is open, so that this node may serve. `Pool` connects it to the partition table. */
  untilTermOpens = (): Promise<void> => Promise.resolve();
  /** How many bytes have been sent of the parts that this node is now copying to others. */
  outgoingBytes = 0;
  private sliceStart = 0;

  constructor({ store, network, clock, clockOffset, random, log }: PoolDependencies) {
    this.store = store;
    this.network = network;
    this.rpc = new Rpc(network, '', POOL_METHODS);
    this.clock = clock;
    this.random = random;
    this.log = log;
    this.self = network.self.id;
    this.timestamps = new HybridClock(clock, clockOffset);
    this.codec = new EntryCodec(clock, this.timestamps);
    this.view = new View(network, clock);
    this.operations = new OperationTracker(network.self.boot);
  }

  /** This node and those that it has links to. */
  members(): string[] {
    return [this.self, ...this.network.peers().map(({ id }) => id)];
  }

  /** The members on the member list that this node has no link to. */
  unreachable(): string[] {
    const members = this.members();
    return this.network.listed().filter((id) => !members.includes(id));
  }

  /** Whether a part's holder is reachable, and has not restarted since it took the part. */
  reaches({ member, boot }: PartRef): boolean {
    return this.network.member(member)?.boot === boot;
  }

  async call<M extends Exclude<PoolMethod, 'readChunk'>>(
    to: string,
    method: M,
    args: PoolArgs<M>,
  ): Promise<Exclude<PoolResult<M>, Moved>> {
    const result = await this.rpc.callNow(to, method, args);
    if (result === 'MOVED') throw new RetryableError();
    if (result === 'INTERRUPTED') throw new InterruptedError();
    return result as Exclude<PoolResult<M>, Moved>;
  }

  /** Asks these members for their memory use and their room for this writer. Those that fail are left out. */
  async usages(
    writer: string,
    members: readonly string[],
    timeoutMs?: number,
  ): Promise<Map<string, MemberUsage>> {
    const usages: (MemberUsage | undefined)[] = [];
    const asked = Promise.allSettled(
      members.map(async (id, at) => (usages[at] = await this.call(id, 'usage', { writer }))),
    );
    await (timeoutMs === undefined || members.length === 1
      ? asked
      : Promise.race([asked, this.clock.sleep(timeoutMs)]));
    return new Map(members.flatMap((id, at) => (usages[at] ? [[id, usages[at]] as const] : [])));
  }

  /** An unreachable holder keeps its parts until its own audit finds that no manifest lists them. */
  async deleteParts(parts: readonly PartRef[]): Promise<void> {
    await Promise.allSettled(parts.map(({ member, id }) => this.call(member, 'deletePart', { id })));
  }

  async releaseParts(
    parts: readonly PartRef[],
    listed: PoolArgs<'releasePart'>['listed'] = null,
  ): Promise<void> {
    await Promise.allSettled(parts.map(({ member, id }) => this.call(member, 'releasePart', { id, listed })));
  }

  /** Yields to the event loop if background work has been running for a time slice. */
  async yieldIfDue(): Promise<void> {
    if (this.clock.elapsed() - this.sliceStart < SLICE_MS) return;
    await this.clock.sleep(0);
    this.sliceStart = this.clock.elapsed();
  }

  /** Starts work after the current call has returned. A retryable failure is left for the next term to redo. */
  inBackground(what: string, work: () => Promise<unknown>): void {
    Promise.resolve()
      .then(work)
      .catch((error: unknown) => {
        if (!this.stopped && !isRetryable(error)) this.log.warn(`Could not ${what}: ${messageOf(error)}`);
      });
  }

  randomRef(): Ref {
    return { hi: (this.random() * 2 ** 32) >>> 0, lo: (this.random() * 2 ** 32) >>> 0, key: undefined };
  }
}
