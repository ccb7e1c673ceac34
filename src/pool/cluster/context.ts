import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Network } from '../../p2p/rpc/network.js';
import { Rpc } from '../../p2p/rpc/rpc.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type { Store } from '../../store/store.js';
import { BatchCodec } from '../model/batches.js';
import { HybridClock, type OffsetStore } from '../model/hybrid-clock.js';
import type { PartRef } from '../model/manifest.js';
import { OperationTracker } from '../model/operations.js';
import { EntryCodec, refToWire } from '../model/wire.js';
import type { MemberUsage } from '../placement/chunk-placement.js';
import { Background } from './background.js';
import {
  type CallSize,
  POOL_METHODS,
  type PoolArgs,
  type PoolCalls,
  type PoolMethod,
  type PoolResult,
  sized,
  SMALL_BYTES,
} from './calls.js';
import { type Moved, unlessMoved } from './retryable.js';
import { Terms } from './terms.js';
import { View } from './view.js';

/** All that the pool needs from outside. The simulation supplies its own. */
export interface PoolDependencies {
  readonly store: Store;
  readonly network: Network;
  readonly clock: Clock;
  readonly clockOffset: OffsetStore;
  readonly random: () => number;
  readonly log: Log;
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
  readonly batches: BatchCodec;
  readonly view: View;
  readonly operations: OperationTracker;
  readonly background: Background;
  readonly terms: Terms;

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
    this.batches = new BatchCodec(this.codec);
    this.view = new View(network, clock);
    this.operations = new OperationTracker(network.self.boot);
    this.background = new Background(clock, log);
    const { view, timestamps, background } = this;
    this.terms = new Terms({ clock, network, view, timestamps, background, log });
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

  /** @param size Replaces the channel and the reply's size that the method is declared with. */
  async call<M extends Exclude<PoolMethod, 'readChunk'>>(
    to: string,
    method: M,
    args: PoolArgs<M>,
    size?: CallSize,
  ): Promise<Exclude<PoolResult<M>, Moved>> {
    const options = size && {
      channel: size.channel,
      replyBytes: size.replyBytes,
      budget: POOL_METHODS[method]?.budget ?? 'leaf',
    };
    return unlessMoved<PoolResult<M>>(await this.rpc.callNow(to, method, args, options));
  }

  /** Calls `read` or `fetch`. A small entry comes at once, and a large one is asked for again on the bulk channel. */
  async callForEntry(
    to: string,
    method: 'read' | 'fetch',
    ref: Ref,
    knownSize = 0,
  ): Promise<Entry | undefined> {
    // An earlier release sends an entry of any size, so the largest must be expected from it.
    let size =
      to !== this.self && !this.rpc.supports(to, 'readBatch') && knownSize === 0 ? CHUNK_BYTES : knownSize;
    for (;;) {
      const maxBytes = size <= SMALL_BYTES ? SMALL_BYTES : size;
      const found = await this.call(to, method, { ref: refToWire(ref), maxBytes }, sized(0, maxBytes));
      if (typeof found !== 'number') return found ? this.codec.decode(found) : undefined;
      size = size <= SMALL_BYTES ? found : CHUNK_BYTES;
    }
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

  randomRef(): Ref {
    return { hi: (this.random() * 2 ** 32) >>> 0, lo: (this.random() * 2 ** 32) >>> 0, key: undefined };
  }
}
