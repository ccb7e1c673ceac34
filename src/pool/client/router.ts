import type { Eventually } from '../../base/async.js';
import { KiB } from '../../base/units.js';
import { CHUNK_BYTES, MAX_KEY_BYTES } from '../../protocol/limits.js';
import { idRef, partitionOf, type Ref } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { type Batch, Batcher } from '../cluster/batcher.js';
import type { KeyPage, PoolArgs, PoolResult, PrimaryCalls, PurgeArgs, ScanArgs } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import type { Moved } from '../cluster/retryable.js';
import type { ReadAnswer } from '../model/batches.js';
import type { Amendment } from '../model/manifest.js';
import { isLive } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import type { Watches } from '../watch/watches.js';
import { route } from './routing.js';

/** The size that a read expects until the primary has told it the real one. */
const USUAL_ENTRY_BYTES = 2 * KiB;

export interface EntryDescription {
  /** The entry has its value only if it is a manifest. It may be a tombstone. */
  readonly entry: Entry;
  readonly size: number;
  readonly holders: string[];
}

/** A request to watch the value that a read finds. The read clears `isWatched` if it could not do that. */
export interface WatchRequest {
  isWatched: boolean;
}

/** Sends this node's reads, and its requests other than writes, to their primaries, and retries after a view change. */
export class KeyRouter {
  private readonly batcher: Batcher<Ref, ReadAnswer>;

  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
    private readonly watches: Watches,
  ) {
    this.batcher = new Batcher(
      context.clock,
      (batch) => this.sendBatch(batch),
      (answer) => answer,
    );
  }

  /** An entry that is returned synchronously borrows its bytes from the store. */
  read(ref: Ref, watch?: WatchRequest): Eventually<Entry | undefined> {
    const local = this.partitionTable.readLocal(ref);
    if (local === 'unknown') return this.readRemote(ref, watch, USUAL_ENTRY_BYTES);
    if (!isLive(local)) return undefined;
    if (watch) this.watches.add(this.context.self, ref);
    return local;
  }

  /** Reads a key's header. The entry may be a tombstone, and one that is returned synchronously borrows its bytes. */
  readHeader(ref: Ref): Eventually<Pick<EntryDescription, 'entry' | 'size'> | undefined> {
    const local = this.partitionTable.readLocal(ref);
    return local === 'unknown' ? this.describe(ref) : local && { entry: local, size: local.value.length };
  }

  async describe(ref: Ref, everywhere = false): Promise<EntryDescription | undefined> {
    const found = await this.call(partitionOf(ref), 'describe', { ref: refToWire(ref), everywhere });
    if (!found) return undefined;
    return { entry: this.context.codec.decode(found.brief[0]), size: found.brief[1], holders: found.holders };
  }

  relocate(ref: Ref, from: string): Promise<boolean> {
    return this.call(partitionOf(ref), 'relocate', { ref: refToWire(ref), from });
  }

  amend(amendment: Pick<Amendment, 'owner' | 'valueId'> & Partial<Amendment>): Promise<boolean> {
    const { owner, valueId, add = [], remove = [], isLost = false } = amendment;
    return this.call(partitionOf(idRef(owner)), 'amend', { owner, valueId, add, remove, isLost });
  }

  scan(args: ScanArgs): Promise<KeyPage> {
    return this.call(args.partition, 'scan', args);
  }

  /** Deletes a writer's entries in one partition, and counts them. */
  purge(args: PurgeArgs): Promise<number> {
    return this.call(args.partition, 'purge', args);
  }

  /** A value that is larger than expected is asked for again with its real size, which decides its channel and budget. */
  private readRemote(ref: Ref, watch: WatchRequest | undefined, bytes: number): Promise<Entry | undefined> {
    const { rpc, self, terms, view } = this.context;
    const primary = view.primaryOf(partitionOf(ref));
    if (primary === self || !terms.isOpen || !rpc.supports(primary, 'readBatch'))
      return this.readAlone(ref, watch);
    return this.batcher.add(primary, watch ? 'watched' : '', ref, bytes).then(
      (answer) => {
        if (typeof answer === 'number' && bytes === USUAL_ENTRY_BYTES)
          return this.readRemote(ref, watch, answer + 1);
        return typeof answer === 'number' || answer === 'unknown' ? this.readAlone(ref, watch) : answer;
      },
      () => this.readAlone(ref, watch),
    );
  }

  /** Unlike a batch, this waits for a term to open and for the key's lock, and it can ask the replicas. */
  private readAlone(ref: Ref, watch: WatchRequest | undefined): Promise<Entry | undefined> {
    if (watch) watch.isWatched = false;
    return route(this.context, partitionOf(ref), (primary) =>
      this.context.callForEntry(primary, 'read', ref),
    );
  }

  private async sendBatch({ member, group, channel, items, bytes }: Batch<Ref>): Promise<ReadAnswer[]> {
    const { context } = this;
    // While no other read is under way, one large value may come at once, which saves it a round trip.
    const maxBytes = bytes + (this.batcher.unanswered === 1 ? CHUNK_BYTES + MAX_KEY_BYTES : 0);
    const args = { refs: items.map(refToWire), maxBytes, watch: group === 'watched' };
    return context.batches.unpackReads(
      await context.call(member, 'readBatch', args, { channel, replyBytes: maxBytes }),
    );
  }

  private call<M extends keyof PrimaryCalls>(
    partition: number,
    method: M,
    args: PoolArgs<M>,
  ): Promise<Exclude<PoolResult<M>, Moved>> {
    return route(this.context, partition, (primary) => this.context.call(primary, method, args));
  }
}
