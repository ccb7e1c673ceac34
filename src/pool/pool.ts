import type { Eventually } from '../base/async.js';
import { TICK_MS, untilAlignedTick } from '../base/clock.js';
import { SECOND } from '../base/units.js';
import { REPORT_TIMEOUT_MS } from '../p2p/rpc/network.js';
import type { KeyListing } from '../protocol/overview.js';
import type { Ref } from '../protocol/ref.js';
import type { DrainState, Inspection } from '../protocol/reports.js';
import { browseKeys, type Search } from './client/browsing.js';
import { flush, scanKeys } from './client/pool-wide.js';
import { type Measure, Reader, type Value } from './client/reader.js';
import { Router } from './client/router.js';
import { type Update, Updater } from './client/updater.js';
import { Writer } from './client/writer.js';
import { Context, type Surroundings } from './cluster/context.js';
import { Pulses } from './cluster/heartbeats.js';
import { Homes } from './cluster/partition-table.js';
import { PartHolder } from './large/part-holder.js';
import type { Upload, WriteOptions, Written } from './large/upload.js';
import { decodeManifest } from './model/manifest.js';
import type { Usage } from './placement/chunk-placement.js';
import type { Status } from './placement/view.js';
import { homeAnswers } from './primary/handlers.js';
import { Drain } from './repair/drain.js';
import { Caretaker } from './repair/scheduler.js';
import { Holder } from './replica/replica.js';

export const PULSE_MS = 2 * SECOND;

/** The keys and blocks of all members, as seen from this one. */
export class Pool {
  readonly drain: Drain;
  private readonly context: Context;
  private readonly homes: Homes;
  private readonly router: Router;
  private readonly pulses: Pulses;
  private readonly caretaker: Caretaker;
  private readonly reader: Reader;
  private readonly writer: Writer;
  private readonly updater: Updater;

  constructor(surroundings: Surroundings) {
    const context = (this.context = new Context(surroundings));
    const { store, network } = context;
    const homes = (this.homes = new Homes(context, {
      viewChanged: () => {
        pulses.announce();
        for (const upload of this.writer.uploads) upload.evacuate();
      },
      closed: () => caretaker.closed(),
      opened: () => {
        this.drain.opened();
        caretaker.opened();
      },
    }));
    context.gate = homes;
    const router = (this.router = new Router(context, homes));
    const holder = new Holder(context, homes);
    const partHolder = new PartHolder(context, {
      term: () => homes.term,
      onDoubt: () => (caretaker.auditor.isDue = true),
    });
    const caretaker: Caretaker = new Caretaker(context, homes, router, partHolder, () => pulses.announce());
    const pulses: Pulses = new Pulses(context, {
      noticeSleep: () => homes.noticeSleep(),
      report: () => ({
        progress: caretaker.progress,
        freed: caretaker.freed,
        yielded: caretaker.yielded,
        spareRoomBytes: store.ledger.roomFor('spare'),
      }),
      heard: (status, before) => this.heard(status, before),
    });
    [this.caretaker, this.pulses] = [caretaker, pulses];
    this.reader = new Reader(context, router, caretaker);
    this.writer = new Writer(context, homes, router);
    this.updater = new Updater(context, router, this.reader, this.writer);
    this.drain = new Drain(context, homes, caretaker, partHolder);

    context.rpc.serve({
      ...homeAnswers(context, homes, router),
      ...router.answers(),
      ...holder.answers(),
      ...partHolder.answers(),
      ...pulses.answers(),
      usage: ({ writer }) => this.usage(writer),
      drain: () => this.drain.step(),
    });
    network.watch({
      linked: (id) => {
        for (const piece of [pulses, caretaker]) piece.linked(id);
        homes.viewChanged();
      },
      unlinked: (id) => {
        for (const piece of [pulses, caretaker, holder, partHolder]) piece.unlinked(id);
        homes.viewChanged();
      },
    });

    store.entries.onManifestExpired = (manifest) =>
      context.inBackground('free the chunks of a value', () =>
        context.deleteParts(decodeManifest(manifest).parts),
      );
    store.parts.onEvicted = ({ owner, valueId, id }) =>
      context.inBackground('strike off an evicted part', () =>
        router.amend({ owner, valueId, remove: [id] }),
      );
  }

  /** Call it before the first link is made. */
  start(): void {
    const { context } = this;
    this.homes.start();
    context.inBackground('keep time', async () => {
      for (let beat = 0; ;) {
        await context.clock.sleep(untilAlignedTick(context.clock, TICK_MS));
        if (context.stopped) return;
        this.homes.tick();
        const last = beat;
        if ((beat = Math.floor(context.clock.now() / PULSE_MS)) === last) continue;
        for (const piece of [this.drain, this.caretaker, this.pulses]) piece.tick();
      }
    });
  }

  stop(): void {
    this.context.stopped = true;
  }

  /** See `Reader.get`: the bytes may be borrowed. */
  get(ref: Ref): Eventually<Value | undefined> {
    return this.reader.get(ref);
  }

  has(ref: Ref): Eventually<boolean> {
    return this.router.has(ref);
  }

  measure(ref: Ref): Eventually<Measure | undefined> {
    return this.reader.measure(ref);
  }

  inspect(ref: Ref): Promise<Inspection | undefined> {
    return this.reader.inspect(ref);
  }

  put(key: Ref | undefined, value: Uint8Array, options: WriteOptions): Eventually<Written> {
    return this.writer.put(key, value, options);
  }

  update<T>(key: Ref, update: Update<T>, options: WriteOptions): Eventually<T> {
    return this.updater.update(key, update, options);
  }

  upload(options: WriteOptions, sizeHint: number | undefined): Upload {
    return this.writer.upload(options, sizeHint);
  }

  delete(ref: Ref): Eventually<boolean> {
    return this.writer.delete(ref);
  }

  scanKeys(pattern: string, cursor: number): ReturnType<typeof scanKeys> {
    return scanKeys(this.context, this.router, pattern, cursor);
  }

  browseKeys(search: Search): Promise<KeyListing> {
    return browseKeys(this.context, this.router, this.reader, search);
  }

  async flush(writer: string | null): Promise<number> {
    await this.homes.untilOpen();
    return flush(this.context, this.router, writer);
  }

  /** What each member uses, and what it allows this node. One that is slow to say is left out. */
  usages(): Promise<Map<string, Usage>> {
    const { context } = this;
    return context.usages(context.self, context.members(), REPORT_TIMEOUT_MS);
  }

  usageOf(member: string): Promise<Usage> {
    return this.context.call(member, 'usage', { writer: this.context.self });
  }

  /** One step of another member's hand-over. See `Drain.step`. */
  drainOf(member: string): Promise<DrainState> {
    return this.context.call(member, 'drain', null);
  }

  /** Whether a member is out of reach that is not known to have stopped, and so may return with its data. */
  get hasSilentMember(): boolean {
    const { context } = this;
    return context.absent().some((id) => !context.network.isDown(id));
  }

  get underReplicated(): number {
    return this.caretaker.underReplicated;
  }

  /** How many of the partitions that this node is the home of are in use. */
  get partitions(): number {
    return this.homes.all().length;
  }

  /** How many of this node's partitions it has yet to compare with their other holders, or to repair. */
  get catchingUp(): number {
    const isCatchingUp = this.caretaker.progress !== 'repaired';
    return this.homes.all().filter(({ isSynced, repair }) => !isSynced || (isCatchingUp && repair !== 'none'))
      .length;
  }

  /** Lowers what this node offers below `--memory`, or raises it again. What no longer fits goes, or moves. */
  offer(limitBytes: number): void {
    const { context } = this;
    const { store } = context;
    store.ledger.limitBytes = Math.min(limitBytes, store.ledger.capacityBytes);
    context.inBackground('give memory back', async () => {
      while (store.shrink()) await context.breathe();
      store.trim();
      this.limitsChanged();
    });
  }

  /** Call it when an allowance has changed. */
  limitsChanged(): void {
    this.caretaker.limitsChanged();
  }

  private heard(status: Status, before: Status | undefined): void {
    if (status.isLeaving !== (before?.isLeaving ?? false)) this.homes.viewChanged();
    else if (status.epoch !== before?.epoch) this.homes.endTerm();
    this.caretaker.heard(status, before);
  }

  private usage(writer: string): Usage {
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
