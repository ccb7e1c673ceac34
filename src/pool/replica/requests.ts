import type { Entry } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import type { Args } from '../cluster/calls.js';
import type { Context } from '../cluster/context.js';
import { noteLodger, type Turn } from '../cluster/partition-table.js';
import { refToWire } from '../model/wire.js';

export type Delivery = Omit<Args<'keep'>, 'entry'> & { entry: Entry };

/** Gives a member a copy. It is noted as a holder before the call, whose outcome may never be known. */
export function keepOn(
  context: Context,
  { partition, check }: Turn,
  member: string,
  { entry, ticket, applied }: Delivery,
  isFirstCopy: boolean,
): Promise<Refusal | null> {
  check();
  if (member !== context.self) partition.holders.add(member);
  if (member !== context.self && isFirstCopy) noteLodger(partition, member);
  return context.call(member, 'keep', { entry: context.codec.encode(entry), ticket, applied });
}

export function dropFrom(context: Context, { check }: Turn, member: string, newest: Entry): Promise<null> {
  check();
  return context.call(member, 'drop', { ref: refToWire(newest), stamp: context.stamps.toWire(newest.stamp) });
}
