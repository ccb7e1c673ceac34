import { andThen, type Eventually } from '../base/async.js';
import { TICK_MS, untilAlignedTick } from '../base/clock.js';
import { SECOND } from '../base/units.js';
import { REPORT_TIMEOUT_MS } from '../p2p/rpc/network.js';
import type { KeyListing } from '../protocol/overview.js';
import type { Ref } from '../protocol/ref.js';
import type { DrainState, Inspection } from '../protocol/reports.js';
import { browseKeys, type BrowseQuery } from './client/browsing.js';
import { type Modified, Modifier, type ModifyRequest } from './client/modifier.js';
import { flush, scanKeys } from './client/pool-wide.js';
import { type Measure, type PoolValue, ValueReader, type WatchedValue } from './client/reader.js';
import { KeyRouter } from './client/router.js';
import { WriteRouter } from './client/write-router.js';
import { ValueWriter } from './client/writer.js';
import { PoolContext, type PoolDependencies } from './cluster/context.js';
import { Heartbeats } from './cluster/heartbeats.js';
import { PartitionTable } from './cluster/partition-table.js';
import type { MemberStatus } from './cluster/view.js';
import { PartHolder } from './large/part-holder.js';
import type { PoolWriteOptions, Upload, Written } from './large/upload.js';
import { decodeManifest } from './model/manifest.js';
import type { MemberUsage } from './placement/chunk-placement.js';
import { primaryHandlers } from './primary/handlers.js';
import { Primary } from './primary/primary.js';
import { Drain } from './repair/drain.js';
import { RepairScheduler } from './repair/scheduler.js';
import { ReplicaClient } from './replica/replica-client.js';
import { Replica } from './replica/replica.js';
import { Watches } from './watch/watches.js';

export const HEARTBEAT_MS = 2 * SECOND;

/**
 * The keys and blocks of all members, as seen from this one. Keys are hashed into partitions. Each partition has a
 * primary, which orders its operations, and replicas, which store further copies. Every node plays all the roles:
 *
 * - model: entries' versions, manifests and digests, and their form on the wire
 * - placement: which members should store a partition or a chunk
 * - cluster: the calls between members, heartbeats, views and terms, and the partitions that this node is primary of
 * - watch: keeps the near caches of clients current
 * - replica: both sides of the calls by which a primary stores and drops copies
 * - large: values that are stored as chunks
 * - client: sends this node's own reads and writes to their primaries
 * - repair: restores copies after the set of reachable members changes
 * - primary: applies a write, and replicates it
 */
export class Pool {
  readonly drain: Drain;
  readonly watches: Watches;
  private readonly context: PoolContext;
  private readonly partitionTable: PartitionTable;
  private readonly router: KeyRouter;
  private readonly heartbeats: Heartbeats;
  private readonly repairScheduler: RepairScheduler;
  private readonly reader: ValueReader;
  private readonly writer: ValueWriter;
  private readonly modifier: Modifier;

  constructor(dependencies: PoolDependencies) {
    const context = (this.context = new PoolContext(dependencies));
    const { store, network, terms } = context;
    const partitionTable = (this.partitionTable = new PartitionTable(context));
    const watches = (this.watches = new Watches(context));
    const replica = new Replica(context, watches);
    const deps = { context, watches, replicas: new ReplicaClient(context, replica) };
    const primary = new Primary(deps, partitionTable);
    const router = (this.router = new KeyRouter(context, partitionTable, watches));
    const writeRouter = new WriteRouter(context, primary);
    const partHolder = new PartHolder(context, () => (repairScheduler.auditor.isDue = true));
    const repairScheduler: RepairScheduler = new RepairScheduler(
      deps,
      partitionTable,
      router,
      partHolder,
      () => heartbeats.announce(),
    );
    const heartbeats: Heartbeats = new Heartbeats(context, {
      report: () => ({
        progress: repairScheduler.progress,
        freed: repairScheduler.freed,
        yielded: repairScheduler.yielded,
        spareRoomBytes: store.ledger.roomFor('spare'),
      }),
      heard: (status, before) => this.heard(status, before),
    });
    [this.repairScheduler, this.heartbeats] = [repairScheduler, heartbeats];
    this.reader = new ValueReader(context, router, repairScheduler);
    this.writer = new ValueWriter(context, writeRouter);
    this.modifier = new Modifier(context, router, writeRouter, this.reader, this.writer);
    this.drain = new Drain(context, repairScheduler, partHolder);

    context.rpc.serve({
      ...primaryHandlers(deps, partitionTable, primary),
      ...writeRouter.handlers(),
      ...watches.handlers(),
      ...replica.handlers(),
      ...partHolder.handlers(),
      ...heartbeats.handlers(),
      usage: ({ writer }) => this.usage(writer),
      drain: () => this.drain.step(),
    });
    network.watch({
      linked: (id) => {
        for (const component of [heartbeats, repairScheduler]) component.linked(id);
        terms.viewChanged();
      },
      unlinked: (id, cause) => {
        for (const component of [heartbeats, repairScheduler, replica, partHolder, watches])
          component.unlinked(id);
        if (cause === 'dropped' && !context.view.leaves(id)) terms.awaitRedial(id);
        terms.viewChanged();
      },
    });

    store.entries.onManifestExpired = (manifest) =>
      context.background.run('free the chunks of a value', () =>
        context.deleteParts(decodeManifest(manifest).parts),
      );
    store.parts.onEvicted = ({ owner, valueId, id }) =>
      context.background.run('strike off an evicted part', () =>
        router.amend({ owner, valueId, remove: [id] }),
      );
  }

  /** Call it before the first link is made. */
  start(): void {
    const { context, partitionTable, watches, repairScheduler } = this;
    const { background, clock, terms, view } = context;
    terms.start({
      viewChanged: () => {
        this.heartbeats.announce();
        for (const upload of this.writer.uploads) upload.evacuate();
      },
      woke: () => context.operations.noteSleep(),
      closed() {
        for (const component of [partitionTable, watches, repairScheduler]) component.closed();
      },
      async prepare() {
        const term = terms.current;
        await watches.untilGrantsEnd();
        // A later term makes its own survey. A second one could replace its partitions after it has opened.
        if (terms.current === term) await partitionTable.survey();
      },
      opened: () => {
        this.drain.opened();
        repairScheduler.opened();
      },
    });
    background.run('keep time', async () => {
      for (let beat = 0; ;) {
        await clock.sleep(untilAlignedTick(clock, TICK_MS));
        if (background.isStopped) return;
        const { listedCount } = view;
        terms.tick();
        // The number of copies that an entry needs depends on the number of members.
        if (view.listedCount !== listedCount)
          for (const partition of partitionTable.all()) partition.requestRepair();
        const last = beat;
        if ((beat = Math.floor(clock.now() / HEARTBEAT_MS)) === last) continue;
        for (const component of [this.drain, repairScheduler, this.heartbeats]) component.tick();
      }
    });
  }

  stop(): void {
    this.context.background.stop();
  }

  /** The bytes may be borrowed. See `ValueReader.get`. */
  get(ref: Ref): Eventually<PoolValue | undefined> {
    return this.reader.get(ref);
  }

  /** Like `get`, for a client with a near cache. See `Watches`. */
  getWatched(ref: Ref): Eventually<WatchedValue | undefined> {
    return this.reader.getWatched(ref, this.watches.mayWatch);
  }

  has(ref: Ref): Eventually<boolean> {
    return andThen(this.reader.measure(ref), Boolean);
  }

  measure(ref: Ref): Eventually<Measure | undefined> {
    return this.reader.measure(ref);
  }

  inspect(ref: Ref): Promise<Inspection | undefined> {
    return this.reader.inspect(ref);
  }

  /** Performs a `set`, or stores a block. `Primary.write` says when it is acknowledged. */
  put(key: Ref | undefined, value: Uint8Array, options: PoolWriteOptions): Eventually<Written> {
    return this.writer.put(key, value, options);
  }

  /** Performs an atomic read-modify-write. `options` apply only to a key that does not exist yet. */
  modify(key: Ref, request: ModifyRequest, options: PoolWriteOptions): Eventually<Modified> {
    return this.modifier.modify(key, request, options);
  }

  upload(options: PoolWriteOptions, sizeHint: number | undefined): Upload {
    return this.writer.upload(options, sizeHint);
  }

  delete(ref: Ref): Eventually<boolean> {
    return this.writer.delete(ref);
  }

  scanKeys(pattern: string, cursor: number): ReturnType<typeof scanKeys> {
    return scanKeys(this.context, this.router, pattern, cursor);
  }

  browseKeys(search: BrowseQuery): Promise<KeyListing> {
    return browseKeys(this.context, this.router, this.reader, search);
  }

  async flush(writer: string | null): Promise<number> {
    await this.context.terms.untilOpen();
    return flush(this.context, this.router, writer);
  }

  /** Each member's memory use, and its allowance for this node. A member that is slow to answer is left out. */
  usages(): Promise<Map<string, MemberUsage>> {
    return this.context.usages(this.context.self, this.context.members(), REPORT_TIMEOUT_MS);
  }

  usageOf(member: string): Promise<MemberUsage> {
    return this.context.call(member, 'usage', { writer: this.context.self });
  }

  /** Starts or continues the draining of another member. See `Drain.step`. */
  drainOf(member: string): Promise<DrainState> {
    return this.context.call(member, 'drain', null);
  }

  /** Whether some member is unreachable but not known to have stopped, so that it may return with its data. */
  get hasSilentMember(): boolean {
    return this.context.unreachable().some((id) => !this.context.network.isDown(id));
  }

  get underReplicated(): number {
    return this.repairScheduler.underReplicated;
  }

  /** How many partitions in use have this node as their primary. */
  get partitions(): number {
    return this.partitionTable.all().length;
  }

  /** How many of this node's partitions have yet to be compared with their replicas, or to be repaired. */
  get catchingUp(): number {
    const isCatchingUp = this.repairScheduler.progress !== 'repaired';
    return this.partitionTable
      .all()
      .filter(({ isSynced, isDegraded }) => !isSynced || (isCatchingUp && isDegraded)).length;
  }

  /** Lowers this node's limit below `--memory`, or raises it again. What no longer fits is evicted or moved. */
  offer(limitBytes: number): void {
    const { context } = this;
    const { store } = context;
    store.ledger.limitBytes = Math.min(limitBytes, store.ledger.capacityBytes);
    context.background.run('give memory back', async () => {
      while (store.shrink()) await context.background.yieldIfDue();
      store.trim();
      this.limitsChanged();
    });
  }

  /** Call it when an allowance has changed. */
  limitsChanged(): void {
    this.repairScheduler.limitsChanged();
  }

  private heard(status: MemberStatus, before: MemberStatus | undefined): void {
    if (status.isLeaving !== (before?.isLeaving ?? false)) this.context.terms.viewChanged();
    else if (status.epoch !== before?.epoch) this.context.terms.end();
    this.repairScheduler.heard(status, before);
  }

  private usage(writer: string): MemberUsage {
    const { ledger, entries } = this.context.store;
    const { count, keyedCount, tombstoneCount } = entries.table;
    return {
      usedBytes: ledger.usedBytes,
      limitBytes: ledger.limitBytes,
      keys: keyedCount,
      blocks: count - keyedCount - tombstoneCount,
      roomBytes: ledger.affordableRoomFor('value', writer),
      spareRoomBytes: ledger.affordableRoomFor('spare', writer),
      allowedBytes: Math.min(ledger.limitBytes, ledger.allowanceOf(writer)),
      isCapped: ledger.affordableRoomFor('value', writer) < ledger.affordableRoomFor('value'),
    };
  }
}
