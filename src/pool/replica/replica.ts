import { formatId, partitionOf, type Ref } from '../../protocol/ref.js';
import { owned, type Entry } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import {
  PAGE_BYTES,
  type PoolArgs,
  type PoolHandlers,
  type PoolResult,
  type ReplicaCalls,
  SMALL_BYTES,
} from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import type { Moved } from '../cluster/retryable.js';
import type { PutCopy, ReplicaChange } from '../model/batches.js';
import { digestOf } from '../model/digest.js';
import { compileGlob } from '../model/glob.js';
import { manifestOf, type PartRef } from '../model/manifest.js';
import { MAX_OPERATIONS_PER_MEMBER } from '../model/operations.js';
import { compareVersions, hasSpares, isLive } from '../model/versions.js';
import { type EntryHeader, refFromWire } from '../model/wire.js';
import type { Watches } from '../watch/watches.js';
import { ENTRY_OVERHEAD_BYTES } from './listing.js';

/** Handles a primary's calls about the entries that this node stores. */
export class Replica {
  /** The functions that release each member's reservations, by ticket. */
  private readonly reservations = new Map<string, Map<number, () => void>>();

  constructor(
    private readonly context: PoolContext,
    private readonly watches: Watches,
  ) {}

  unlinked(member: string): void {
    for (const releaseReservation of this.reservations.get(member)?.values() ?? []) releaseReservation();
    this.reservations.delete(member);
  }

  /** Stores a copy from the partition's primary. A refused spare copy drops the older one, so that none is stale. */
  store({ entry, ticket, applied, copies }: PutCopy, from = this.context.self): Refusal | null {
    const { operations, timestamps, store } = this.context;
    if (ticket !== null) this.release(ticket, from);
    const refusal = store.entries.put(entry);
    if (refusal && entry.isSpare) store.entries.delete(entry);
    if (!refusal && applied) {
      const { operation, wasLive, result } = applied;
      operations.record(operation, { stamp: timestamps.toWire(entry.stamp), copies, wasLive, result });
    }
    return refusal ?? null;
  }

  handlers(): PoolHandlers<keyof ReplicaCalls> {
    const { batches, codec, timestamps, operations, store, self } = this.context;
    const { entries } = store;
    return {
      listPartitions: () => this.watches.untilGrantsEnd().then(() => entries.table.partitions()),
      findOperation({ operation }, from) {
        const outcome = operations.find(operation) ?? null;
        // A large result is recorded only on the node that began the write, which looks it up itself.
        const isTooLarge = from !== self && (outcome?.result?.length ?? 0) > SMALL_BYTES;
        return outcome && isTooLarge ? { ...outcome, result: undefined } : outcome;
      },
      list: (args) => this.list(args),
      putCopy: (args, from) => this.apply(this.decodeCopy(args), from),
      putCopies: ({ spares }, from) =>
        spares.map(([entry, operation, wasLive]) =>
          this.apply(this.decodeCopy({ entry, ticket: null, applied: [operation, wasLive, 2] }), from),
        ),
      reserve: (args, from) => this.reserve(args, from),
      release: ({ ticket }, from) => this.release(ticket, from),
      purgeHeld: (args, from) => (this.isPrimary(from, args.partition) ? this.purge(args) : 'MOVED'),

      digest: ({ partition }) =>
        digestOf(
          (visit) => entries.scan(partition, 0, visit),
          (stamp) => timestamps.toWire(stamp),
        ),

      changeBatch: (batch, from) => {
        const before = this.watches.invalidations;
        const answers = batches.unpackChanges(batch).map((change) => this.apply(change, from));
        // The copies may have evicted values of which this node is the primary.
        const invalidated = this.watches.invalidations === before ? undefined : this.watches.pending;
        return invalidated?.then(() => answers) ?? answers;
      },

      fetch({ ref, maxBytes }, from) {
        const entry = entries.get(refFromWire(ref));
        return entry ? codec.encodeUpTo(from === self ? owned(entry) : entry, maxBytes) : null;
      },

      peek({ ref }) {
        const entry = entries.peek(refFromWire(ref));
        return entry ? codec.encodeHeader(entry) : null;
      },

      drop: ({ ref, stamp }, from) => this.drop(refFromWire(ref), codec.decodeStamp(stamp), from),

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
    return !this.context.terms.isWaking && this.context.view.primaryOf(partition) === member;
  }

  private apply(change: ReplicaChange, from: string): Refusal | null | Moved {
    if (change.kind === 'drop') return this.drop(change.ref, change.stamp, from);
    const { entry, ticket } = change;
    const old = this.context.store.entries.peek(entry);
    if (this.isPrimary(from, partitionOf(entry)) && !(old && compareVersions(old, entry) > 0))
      return this.store(change, from);
    if (ticket !== null) this.release(ticket, from);
    return 'MOVED';
  }

  private drop(ref: Ref, stamp: number, from: string): null | Moved {
    const { entries } = this.context.store;
    if ((entries.peek(ref)?.stamp ?? -Infinity) > stamp || !this.isPrimary(from, partitionOf(ref)))
      return 'MOVED';
    entries.delete(ref);
    return null;
  }

  private decodeCopy({ entry, ticket, applied }: PoolArgs<'putCopy'>): PutCopy {
    return {
      kind: 'put',
      entry: this.context.codec.decode(entry),
      ticket,
      applied: applied && { operation: applied[0], wasLive: applied[1], result: undefined },
      copies: applied?.[2] ?? 1,
    };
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
