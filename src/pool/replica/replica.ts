import { formatId, partitionOf } from '../../protocol/ref.js';
import { owned, type Entry } from '../../store/entry.js';
import type { PoolArgs, PoolHandlers, PoolResult, ReplicaCalls } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { PartitionTable } from '../cluster/partition-table.js';
import { digestOf } from '../model/digest.js';
import { compileGlob } from '../model/glob.js';
import { manifestOf, type PartRef } from '../model/manifest.js';
import { MAX_OPERATIONS_PER_MEMBER } from '../model/operations.js';
import { compareVersions, hasSpares, isLive } from '../model/versions.js';
import { type EntryHeader, refFromWire } from '../model/wire.js';
import { ENTRY_OVERHEAD_BYTES, PAGE_BYTES } from './listing.js';

/** Handles a primary's calls about the entries that this node stores. */
export class Replica {
  /** The functions that release each member's reservations, by ticket. */
  private readonly reservations = new Map<string, Map<number, () => void>>();

  constructor(
    private readonly context: PoolContext,
    private readonly partitionTable: PartitionTable,
  ) {}

  unlinked(member: string): void {
    for (const releaseReservation of this.reservations.get(member)?.values() ?? []) releaseReservation();
    this.reservations.delete(member);
  }

  handlers(): PoolHandlers<keyof ReplicaCalls> {
    const { codec, timestamps, operations, store, self } = this.context;
    const { entries } = store;
    return {
      listPartitions: () => entries.table.partitions(),
      findOperation: ({ operation }) => operations.find(operation) ?? null,
      list: (args) => this.list(args),
      putCopy: (args, from) => this.putCopy(args, from),
      putCopies: ({ spares }, from) =>
        spares.map(([entry, operation, wasLive]) =>
          this.putCopy({ entry, ticket: null, applied: [operation, wasLive, 2] }, from),
        ),
      reserve: (args, from) => this.reserve(args, from),
      release: ({ ticket }, from) => this.release(ticket, from),
      purgeHeld: (args, from) => (this.isPrimary(from, args.partition) ? this.purge(args) : 'MOVED'),

      digest: ({ partition }) =>
        digestOf(
          (visit) => entries.scan(partition, 0, visit),
          (stamp) => timestamps.toWire(stamp),
        ),

      fetch({ ref }, from) {
        const entry = entries.get(refFromWire(ref));
        return entry ? codec.encode(from === self ? owned(entry) : entry) : null;
      },

      peek({ ref }) {
        const entry = entries.peek(refFromWire(ref));
        return entry ? codec.encodeHeader(entry) : null;
      },

      drop: (args, from) => {
        const ref = refFromWire(args.ref);
        const isNewer = (entries.peek(ref)?.stamp ?? -Infinity) > timestamps.fromWire(args.stamp);
        if (isNewer || !this.isPrimary(from, partitionOf(ref))) return 'MOVED';
        entries.delete(ref);
        return null;
      },

      setSpare: (args, from) => {
        const ref = refFromWire(args.ref);
        if (!this.isPrimary(from, partitionOf(ref))) return 'MOVED';
        entries.setSpare(ref, args.isSpare);
        return entries.peek(ref) !== undefined;
      },

      setAllSpare: ({ partition, isSpare }, from) => {
        if (!this.isPrimary(from, partition)) return 'MOVED';
        const roleOf = (entry: Entry): boolean => isSpare && hasSpares(entry);
        for (const entry of entries.select(partition, (entry) => entry.isSpare !== roleOf(entry))) {
          entries.setSpare(entry, roleOf(entry));
        }
        return null;
      },
    };
  }

  private isPrimary(member: string, partition: number): boolean {
    return !this.partitionTable.isWaking && this.context.view.primaryOf(partition) === member;
  }

  private putCopy(args: PoolArgs<'putCopy'>, from: string): PoolResult<'putCopy'> {
    const { ticket, applied } = args;
    const { codec, operations, timestamps, store } = this.context;
    const entry = codec.decode(args.entry);
    if (ticket !== null) this.release(ticket, from);
    const old = store.entries.peek(entry);
    if (!this.isPrimary(from, partitionOf(entry)) || (old && compareVersions(old, entry) > 0)) return 'MOVED';
    const refusal = store.entries.put(entry);
    if (refusal && entry.isSpare) store.entries.delete(entry);
    if (!refusal && applied) {
      const [operation, wasLive, copies] = applied;
      operations.record(operation, { stamp: timestamps.toWire(entry.stamp), copies, wasLive });
    }
    return refusal ?? null;
  }

  private reserve({ brief: [wire, size], ticket }: PoolArgs<'reserve'>, from: string): PoolResult<'reserve'> {
    const { codec, store } = this.context;
    const held = this.reservations.get(from) ?? new Map<number, () => void>();
    if (held.size >= MAX_OPERATIONS_PER_MEMBER || held.has(ticket)) return 'BUSY';
    const outcome = store.entries.reserveFor(codec.decode(wire), size);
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

  private list({ partition, cursor, pattern }: PoolArgs<'list'>): PoolResult<'list'> {
    const matches = compileGlob(pattern ?? '*');
    const briefs: EntryHeader[] = [];
    let bytes = 0;
    const next = this.context.store.entries.scan(partition, cursor, (entry) => {
      if (!entry.key || matches(entry.key)) briefs.push(this.context.codec.encodeHeader(entry));
      const valueBytes = pattern === null || entry.kind === 'manifest' ? entry.value.length : 0;
      return (bytes += ENTRY_OVERHEAD_BYTES + (entry.key?.length ?? 0) + valueBytes) < PAGE_BYTES;
    });
    return { briefs, cursor: next };
  }

  private async purge(args: PoolArgs<'purgeHeld'>): Promise<PoolResult<'purgeHeld'>> {
    const { partition, writer, counted, wantsIds } = args;
    const { store, view } = this.context;
    const parts: PartRef[] = [];
    const purged = store.entries.select(partition, (entry) => {
      if (!isLive(entry) || (writer !== null && entry.writer !== writer)) return false;
      parts.push(...(manifestOf(entry)?.parts ?? []));
      return true;
    });
    for (const ref of purged) {
      if (view.listedCount === 1) store.entries.delete(ref);
      else store.entries.replaceWithTombstone(ref);
    }
    await this.context.deleteParts(parts);
    const seen = new Set(counted);
    const ids = wantsIds || seen.size > 0 ? purged.map(formatId) : [];
    return { count: purged.length - ids.filter((id) => seen.has(id)).length, ids: wantsIds ? ids : [] };
  }
}
