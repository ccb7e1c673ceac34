/** A primary's requests to one replica, for replication and for repair. */
import type { Entry } from '../../store/entry.js';
import type { Refusal } from '../../store/ledger.js';
import type { PoolArgs } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { addOverflowHolder, type PrimaryScope } from '../cluster/partition-table.js';
import { refToWire } from '../model/wire.js';

export type CopyDelivery = Omit<PoolArgs<'putCopy'>, 'entry'> & { entry: Entry };

/** Sends a member a copy. The member is recorded as a replica first, because the call's outcome may never be known. */
export function sendCopy(
  context: PoolContext,
  { partition, check }: PrimaryScope,
  member: string,
  { entry, ticket, applied }: CopyDelivery,
  isFirstCopy: boolean,
): Promise<Refusal | null> {
  check();
  if (member !== context.self) partition.replicas.add(member);
  if (member !== context.self && isFirstCopy) addOverflowHolder(partition, member);
  return context.call(member, 'putCopy', { entry: context.codec.encode(entry), ticket, applied });
}

export function dropCopy(
  context: PoolContext,
  { check }: PrimaryScope,
  member: string,
  newest: Entry,
): Promise<null> {
  check();
  const stamp = context.timestamps.toWire(newest.stamp);
  return context.call(member, 'drop', { ref: refToWire(newest), stamp });
}
