import { formatId, partitionOf } from '../../protocol/ref.js';
import { type Entry, owned } from '../../store/entry.js';
import type { Answers, Args, HolderCalls, Result } from '../cluster/calls.js';
import type { Context } from '../cluster/context.js';
import type { Homes } from '../cluster/partition-table.js';
import { summarize } from '../model/digest.js';
import { compileGlob } from '../model/glob.js';
import { manifestOf, type PartRef } from '../model/manifest.js';
import { MAX_OPERATIONS_PER_MEMBER } from '../model/operations.js';
import { compareVersions, hasSpares, isLive } from '../model/versions.js';
import { type Brief, refFromWire } from '../model/wire.js';
import { ENTRY_OVERHEAD_BYTES, PAGE_BYTES } from './listing.js';

/** Answers a home's calls about the entries that this node holds. */
export class Holder {
  /** For each member, how to give back the room that it had set aside, by ticket. */
  private readonly reservations = new Map<string, Map<number, () => void>>();

  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
  ) {}

  unlinked(member: string): void {
    for (const giveBack of this.reservations.get(member)?.values() ?? []) giveBack();
    this.reservations.delete(member);
  }

  answers(): Answers<keyof HolderCalls> {
    const { codec, stamps, operations, store, self } = this.context;
    const { entries } = store;
    return {
      survey: () => entries.table.partitions(),
      recall: ({ operation }) => operations.recall(operation) ?? null,
      list: (args) => this.list(args),
      keep: (args, from) => this.keep(args, from),
      keepMany: ({ spares }, from) =>
        spares.map(([entry, operation, wasLive]) =>
          this.keep({ entry, ticket: null, applied: [operation, wasLive, 2] }, from),
        ),
      reserve: (args, from) => this.reserve(args, from),
      release: ({ ticket }, from) => this.release(ticket, from),
      purgeHeld: (args, from) => (this.isHome(from, args.partition) ? this.purge(args) : 'MOVED'),

      summarize: ({ partition }) =>
        summarize(
          (visit) => entries.scan(partition, 0, visit),
          (stamp) => stamps.toWire(stamp),
        ),

      fetch({ ref }, from) {
        const entry = entries.get(refFromWire(ref));
        return entry ? codec.encode(from === self ? owned(entry) : entry) : null;
      },

      glance({ ref }) {
        const entry = entries.peek(refFromWire(ref));
        return entry ? codec.brief(entry) : null;
      },

      drop: (args, from) => {
        const ref = refFromWire(args.ref);
        const isNewer = (entries.peek(ref)?.stamp ?? -Infinity) > stamps.fromWire(args.stamp);
        if (isNewer || !this.isHome(from, partitionOf(ref))) return 'MOVED';
        entries.delete(ref);
        return null;
      },

      recast: (args, from) => {
        const ref = refFromWire(args.ref);
        if (!this.isHome(from, partitionOf(ref))) return 'MOVED';
        entries.recast(ref, args.isSpare);
        return entries.peek(ref) !== undefined;
      },

      recastAll: ({ partition, isSpare }, from) => {
        if (!this.isHome(from, partition)) return 'MOVED';
        const roleOf = (entry: Entry): boolean => isSpare && hasSpares(entry);
        for (const entry of entries.select(partition, (entry) => entry.isSpare !== roleOf(entry))) {
          entries.recast(entry, roleOf(entry));
        }
        return null;
      },
    };
  }

  private isHome(member: string, partition: number): boolean {
    return !this.homes.isWaking && this.context.view.homeOf(partition) === member;
  }

  private keep({ entry: wire, ticket, applied }: Args<'keep'>, from: string): Result<'keep'> {
    const { codec, operations, stamps, store } = this.context;
    const entry = codec.decode(wire);
    if (ticket !== null) this.release(ticket, from);
    const old = store.entries.peek(entry);
    if (!this.isHome(from, partitionOf(entry)) || (old && compareVersions(old, entry) > 0)) return 'MOVED';
    const refusal = store.entries.put(entry);
    if (refusal && entry.isSpare) store.entries.delete(entry);
    if (!refusal && applied) {
      const [operation, wasLive, copies] = applied;
      operations.note(operation, { stamp: stamps.toWire(entry.stamp), copies, wasLive });
    }
    return refusal ?? null;
  }

  private reserve({ brief: [wire, size], ticket }: Args<'reserve'>, from: string): Result<'reserve'> {
    const { codec, store } = this.context;
    const held = this.reservations.get(from) ?? new Map<number, () => void>();
    if (held.size >= MAX_OPERATIONS_PER_MEMBER || held.has(ticket)) return 'BUSY';
    const outcome = store.entries.setAside(codec.decode(wire), size);
    if (typeof outcome === 'string') return outcome;
    this.reservations.set(from, held.set(ticket, outcome));
    return null;
  }

  private release(ticket: number, from: string): null {
    const held = this.reservations.get(from);
    held?.get(ticket)?.();
    held?.delete(ticket);
    return null;
  }

  private list({ partition, cursor, pattern }: Args<'list'>): Result<'list'> {
    const matches = compileGlob(pattern ?? '*');
    const briefs: Brief[] = [];
    let bytes = 0;
    const next = this.context.store.entries.scan(partition, cursor, (entry) => {
      if (!entry.key || matches(entry.key)) briefs.push(this.context.codec.brief(entry));
      const valueBytes = pattern === null || entry.kind === 'manifest' ? entry.value.length : 0;
      return (bytes += ENTRY_OVERHEAD_BYTES + (entry.key?.length ?? 0) + valueBytes) < PAGE_BYTES;
    });
    return { briefs, cursor: next };
  }

  private async purge({
    partition,
    writer,
    counted,
    wantsIds,
  }: Args<'purgeHeld'>): Promise<Result<'purgeHeld'>> {
    const { store, view } = this.context;
    const parts: PartRef[] = [];
    const doomed = store.entries.select(partition, (entry) => {
      if (!isLive(entry) || (writer !== null && entry.writer !== writer)) return false;
      parts.push(...(manifestOf(entry)?.parts ?? []));
      return true;
    });
    const isAlone = view.listedCount === 1;
    for (const ref of doomed) {
      if (isAlone) store.entries.delete(ref);
      else store.entries.bury(ref);
    }
    await this.context.deleteParts(parts);
    const seen = new Set(counted);
    const ids = wantsIds || seen.size > 0 ? doomed.map(formatId) : [];
    return { count: doomed.length - ids.filter((id) => seen.has(id)).length, ids: wantsIds ? ids : [] };
  }
}
