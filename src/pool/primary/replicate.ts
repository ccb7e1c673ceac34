/** Replicates a write: stores the new version on the members that should have it, and drops older ones. */
import { ignore } from '../../base/async.js';
import { formatSize } from '../../base/units.js';
import { NO_BYTES, type Entry, withChanges } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import type { PoolArgs } from '../cluster/calls.js';
import { BusyError, InterruptedError, isRetryable, type PoolContext } from '../cluster/context.js';
import type { PrimaryScope } from '../cluster/partition-table.js';
import { noRoom, tooFewMembers } from '../model/errors.js';
import type { OperationId } from '../model/operations.js';
import { copiesDue, hasSpares } from '../model/versions.js';
import { mayTakeSpare } from '../replica/free-space.js';
import { type CopyDelivery, dropCopy, sendCopy } from '../replica/requests.js';

/** The write that made an entry, and whether the key had a value before. It is null for an amended manifest. */
export type Applied = [OperationId, wasLive: boolean] | null;

let tickets = 0;

/**
 * Returns the number of copies stored. Nothing is dropped before the first copy is stored, so a write that finds no
 * room leaves the old value intact.
 */
export async function replicate(
  context: PoolContext,
  scope: PrimaryScope,
  entry: Entry,
  applied: Applied,
): Promise<number> {
  const ranking = context.view.ranking(scope.partition.number);
  if (!applied || !entry.requiresAllCopies || entry.copies === 1)
    return storeCopies(context, scope, entry, ranking, applied, null).catch(asInterrupted);

  // Room is reserved first, because the write cannot be undone once a copy has overwritten the old value.
  const ticket = ++tickets;
  const reserved: string[] = [];
  try {
    await reserve(context, entry, ranking, ticket, reserved);
    const order = [...new Set([...reserved, ...ranking])];
    return await storeCopies(context, scope, entry, order, applied, ticket).catch(asInterrupted);
  } catch (error) {
    for (const member of ranking) context.call(member, 'release', { ticket }).catch(ignore);
    throw error;
  }
}

/** Goes down the ranking, one member at a time, until enough have accepted a copy. A full member is skipped. */
async function storeCopies(
  context: PoolContext,
  scope: PrimaryScope,
  entry: Entry,
  order: readonly string[],
  applied: Applied,
  ticket: number | null,
): Promise<number> {
  const { partition } = scope;
  const kept: string[] = [];
  const stale = new Set([context.self, ...partition.replicas]);
  const refusals: Refusal[] = [];
  for (const member of order) {
    if (kept.length === entry.copies) break;
    const isSpare = kept.length > 0 && hasSpares(entry);
    if (isSpare && !stale.has(member) && !mayTakeSpare(context, member, entry)) continue;
    const copy: CopyDelivery = {
      entry: withChanges(entry, { isSpare }),
      ticket,
      applied: applied && [...applied, kept.length + 1],
    };
    const refusal = await sendCopy(context, scope, member, copy, kept.length === 0);
    // A member that refuses a spare copy has already dropped its old version.
    if (!refusal || isSpare) stale.delete(member);
    if (refusal) refusals.push(refusal);
    else kept.push(member);
  }
  if (kept.length === 0)
    throw refused(refusals, `No member has room for another ${formatSize(entry.value.length)}.`);
  if (stale.size > 0) await Promise.all([...stale].map((member) => dropCopy(context, scope, member, entry)));

  const isShort = kept.length < copiesDue(entry, context.view.listedCount);
  if (isShort) partition.underReplicated++;
  if (isShort || partition.repair === 'degraded' || kept[0] !== context.self) partition.repair = 'due';
  return kept.length;
}

async function reserve(
  context: PoolContext,
  entry: Entry,
  ranking: readonly string[],
  ticket: number,
  reserved: string[],
): Promise<void> {
  if (ranking.length < entry.copies) throw tooFewMembers(entry.copies, ranking.length);
  const brief: PoolArgs<'reserve'>['brief'] = [context.codec.encode(entry, NO_BYTES), entry.value.length];
  const refusals: Refusal[] = [];
  for (const member of ranking) {
    const refusal = await context.call(member, 'reserve', { brief, ticket });
    if (refusal) refusals.push(refusal);
    else if (reserved.push(member) === entry.copies) return;
  }
  throw refused(refusals, `${entry.copies} copies were asked for, and there is room for ${reserved.length}.`);
}

function asInterrupted(error: unknown): never {
  throw isRetryable(error) && !(error instanceof BusyError) ? new InterruptedError() : error;
}

function refused(refusals: Refusal[], shortfall: string): Error {
  return refusals.includes('BUSY') ? new BusyError() : noRoom(refusals, shortfall);
}
