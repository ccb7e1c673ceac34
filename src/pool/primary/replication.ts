import { type Eventually, ignore } from '../../base/async.js';
import { formatSize } from '../../base/units.js';
import { NO_BYTES, type Entry, withChanges } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import type { PoolArgs } from '../cluster/calls.js';
import type { Partition } from '../cluster/partition.js';
import { BusyError, InterruptedError, isRetryable } from '../cluster/retryable.js';
import type { Applied } from '../model/batches.js';
import { noRoom, tooFewMembers } from '../model/errors.js';
import { copiesDue, hasSpares } from '../model/versions.js';
import type { RepairDependencies } from '../repair/repair-entry.js';
import { mayTakeSpare } from '../replica/free-space.js';
import type { Watches } from '../watch/watches.js';

/** What the operations of a primary use. */
export interface PrimaryDependencies extends RepairDependencies {
  readonly watches: Watches;
}

let tickets = 0;

/**
 * Replicates one write. It goes down the partition's ranking, one member at a time, until enough have accepted a copy.
 * It then drops the older copies on all others, and waits until no near cache has the old value. Nothing is dropped
 * before the first copy is stored, so a write that finds no room leaves the old value intact.
 *
 * Each step runs synchronously if it can, so a write that involves no other member allocates no promise.
 */
export class Replication {
  private order: readonly string[];
  private position = 0;
  private ticket: number | null = null;
  private copies = 0;
  private hasOverflowed = false;
  /** The members that no longer have an older copy. */
  private readonly current: string[] = [];
  private refusals: Refusal[] | undefined;
  private invalidated: Promise<unknown> | undefined;

  constructor(
    private readonly deps: PrimaryDependencies,
    private readonly partition: Partition,
    private readonly entry: Entry,
    private readonly applied: Applied | null,
  ) {
    this.order = deps.context.view.ranking(partition.number);
  }

  /** Returns the number of copies stored. */
  run(): Eventually<number> {
    const { entry } = this;
    return this.applied && entry.requiresAllCopies && entry.copies > 1
      ? this.reserveAndStore()
      : this.store();
  }

  private store(): Eventually<number> {
    try {
      return this.storeNext();
    } catch (error) {
      return asInterrupted(error);
    }
  }

  private storeNext(): Eventually<number> {
    const { entry, partition, ticket } = this;
    const { context, replicas } = this.deps;
    for (let member; this.copies < entry.copies && (member = this.order[this.position++]);) {
      const isSpare = this.copies > 0 && hasSpares(entry);
      if (isSpare && !partition.replicas.includes(member) && !mayTakeSpare(context, member, entry)) continue;
      const refusal = replicas.put(partition, member, {
        kind: 'put',
        entry: entry.isSpare === isSpare ? entry : withChanges(entry, { isSpare }),
        ticket,
        applied: this.appliedFor(member),
        copies: this.copies + 1,
      });
      if (refusal instanceof Promise) return this.storeAfter(member, isSpare, refusal);
      this.note(member, isSpare, refusal);
    }
    if (this.copies > 0) return this.dropOlder();
    throw refused(this.refusals ?? [], `No member has room for another ${formatSize(entry.value.length)}.`);
  }

  private storeAfter(member: string, isSpare: boolean, answer: Promise<Refusal | null>): Promise<number> {
    return answer.then((refusal) => {
      this.note(member, isSpare, refusal);
      return this.store();
    }, asInterrupted);
  }

  /** The result of a write that began on this node is not replicated, because nothing retries it if this node dies. */
  private appliedFor(member: string): Applied | null {
    const { applied } = this;
    const { self, operations } = this.deps.context;
    const isNeeded = !applied?.result || member === self || applied.operation[0] !== operations.boot;
    return isNeeded ? applied : { ...applied, result: undefined };
  }

  private note(member: string, isSpare: boolean, refusal: Refusal | null): void {
    const { context, watches } = this.deps;
    // A member that refuses a spare copy has already dropped its old version.
    if (!refusal || isSpare) this.current.push(member);
    if (refusal) (this.refusals ??= []).push(refusal);
    else if (this.copies++ === 0) this.hasOverflowed = member !== context.self;
    if (member === context.self) this.invalidated = watches.pending;
  }

  private dropOlder(): Eventually<number> {
    const { entry, partition, current } = this;
    const { context, replicas, watches } = this.deps;
    if (!current.includes(context.self)) {
      void replicas.drop(partition, context.self, entry);
      this.invalidated = watches.pending;
    }
    let waits = this.invalidated && [this.invalidated];
    for (const member of partition.replicas)
      if (!current.includes(member))
        (waits ??= []).push(Promise.resolve(replicas.drop(partition, member, entry)));
    return waits ? Promise.all(waits).then(() => this.finish(), asInterrupted) : this.finish();
  }

  private finish(): number {
    const { copies } = this;
    this.partition.noteWrite(
      copies < copiesDue(this.entry, this.deps.context.view.listedCount),
      this.hasOverflowed,
    );
    return copies;
  }

  /** Room is reserved first, because the write cannot be undone once a copy has overwritten the old value. */
  private async reserveAndStore(): Promise<number> {
    const ranking = this.order;
    const ticket = (this.ticket = ++tickets);
    try {
      this.order = [...new Set([...(await this.reserve(ticket)), ...ranking])];
      return await this.store();
    } catch (error) {
      for (const member of ranking) this.deps.context.call(member, 'release', { ticket }).catch(ignore);
      throw error;
    }
  }

  private async reserve(ticket: number): Promise<string[]> {
    const { entry, order } = this;
    const { context } = this.deps;
    if (order.length < entry.copies) throw tooFewMembers(entry.copies, order.length);
    const brief: PoolArgs<'reserve'>['brief'] = [context.codec.encode(entry, NO_BYTES), entry.value.length];
    const reserved: string[] = [];
    const refusals: Refusal[] = [];
    for (const member of order) {
      const refusal = await context.call(member, 'reserve', { brief, ticket });
      if (refusal) refusals.push(refusal);
      else if (reserved.push(member) === entry.copies) return reserved;
    }
    throw refused(
      refusals,
      `${entry.copies} copies were asked for, and there is room for ${reserved.length}.`,
    );
  }
}

function asInterrupted(error: unknown): never {
  throw isRetryable(error) && !(error instanceof BusyError) ? new InterruptedError() : error;
}

function refused(refusals: Refusal[], shortfall: string): Error {
  return refusals.includes('BUSY') ? new BusyError() : noRoom(refusals, shortfall);
}
