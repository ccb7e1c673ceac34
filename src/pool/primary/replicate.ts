/** Stores a new version of an entry on the members that should hold it, and drops the old from the rest. */
import { ignore } from '../../base/async.js';
import { formatSize } from '../../base/units.js';
import { changed, type Entry, NO_BYTES } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import type { Args } from '../cluster/calls.js';
import { Busy, type Context, Interrupted, isUpheaval } from '../cluster/context.js';
import type { Turn } from '../cluster/partition-table.js';
import { noRoom, tooFewMembers } from '../model/errors.js';
import type { OperationId } from '../model/operations.js';
import { copiesDue, hasSpares } from '../model/versions.js';
import { mayTakeSpare } from '../replica/free-space.js';
import { type Delivery, dropFrom, keepOn } from '../replica/requests.js';

/** The write that an entry comes from, and whether the key had a value before it. */
export type Applied = [OperationId, wasLive: boolean] | null;

let tickets = 0;

/**
 * Returns how many copies it made. Nothing is dropped before the first copy is stored, so an entry that finds no
 * room leaves the old one whole.
 */
export async function place(context: Context, turn: Turn, entry: Entry, applied: Applied): Promise<number> {
  const ranking = context.view.ranking(turn.partition.number);
  if (!applied || !entry.isFirm || entry.copies === 1)
    return spread(context, turn, entry, ranking, applied, null).catch(interrupted);

  // Once one member has the new value the old is no longer whole, so room for every copy is found first.
  const ticket = ++tickets;
  const reserved: string[] = [];
  try {
    await reserve(context, entry, ranking, ticket, reserved);
    const order = [...new Set([...reserved, ...ranking])];
    return await spread(context, turn, entry, order, applied, ticket).catch(interrupted);
  } catch (error) {
    for (const member of ranking) context.call(member, 'release', { ticket }).catch(ignore);
    throw error;
  }
}

async function spread(
  context: Context,
  turn: Turn,
  entry: Entry,
  order: readonly string[],
  applied: Applied,
  ticket: number | null,
): Promise<number> {
  const { partition } = turn;
  const kept: string[] = [];
  const stale = new Set([context.self, ...partition.holders]);
  const refusals: Refusal[] = [];
  for (const member of order) {
    if (kept.length === entry.copies) break;
    const isSpare = kept.length > 0 && hasSpares(entry);
    if (isSpare && !stale.has(member) && !mayTakeSpare(context, member, entry)) continue;
    const copy: Delivery = {
      entry: changed(entry, { isSpare }),
      ticket,
      applied: applied && [...applied, kept.length + 1],
    };
    const refusal = await keepOn(context, turn, member, copy, kept.length === 0);
    if (!refusal || isSpare) stale.delete(member);
    if (refusal) refusals.push(refusal);
    else kept.push(member);
  }
  if (kept.length === 0)
    throw refused(refusals, `No member has room for another ${formatSize(entry.value.length)}.`);
  if (stale.size > 0) await Promise.all([...stale].map((member) => dropFrom(context, turn, member, entry)));

  const isShort = kept.length < copiesDue(entry, context.view.listedCount);
  if (isShort) partition.short++;
  if (isShort || partition.repair === 'flawed' || kept[0] !== context.self) partition.repair = 'due';
  return kept.length;
}

async function reserve(
  context: Context,
  entry: Entry,
  ranking: readonly string[],
  ticket: number,
  reserved: string[],
): Promise<void> {
  if (ranking.length < entry.copies) throw tooFewMembers(entry.copies, ranking.length);
  const brief: Args<'reserve'>['brief'] = [context.codec.encode(entry, NO_BYTES), entry.value.length];
  const refusals: Refusal[] = [];
  for (const member of ranking) {
    const refusal = await context.call(member, 'reserve', { brief, ticket });
    if (refusal) refusals.push(refusal);
    else if (reserved.push(member) === entry.copies) return;
  }
  throw refused(refusals, `${entry.copies} copies were asked for, and there is room for ${reserved.length}.`);
}

function interrupted(error: unknown): never {
  throw isUpheaval(error) && !(error instanceof Busy) ? new Interrupted() : error;
}

function refused(refusals: Refusal[], shortfall: string): Error {
  return refusals.includes('BUSY') ? new Busy() : noRoom(refusals, shortfall);
}
