/** Predicts whether a copy will fit on a member, to save a call that would be refused. */
import type { Eventually } from '../../base/async.js';
import { costOfCopy, type Entry } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import type { EntryCopy } from '../model/versions.js';

interface FreeSpace {
  roomBytes: number;
  spareRoomBytes: number;
}

/** Whether it is worth sending a member a copy. */
export type MayCopy = (member: string, copy: EntryCopy, isSpare: boolean) => Eventually<boolean>;

export const ALWAYS: MayCopy = () => true;
export const NEVER: MayCopy = () => false;

/** Uses the free space that the member reported in its last heartbeat, so that a write need not ask first. */
export function mayTakeSpare({ view, self }: PoolContext, member: string, entry: Entry): boolean {
  const roomBytes = view.statusOf(member)?.spareRoomBytes ?? 0;
  return member === self || roomBytes >= costOfCopy(entry, entry.value.length);
}

/** Asks each member once for its free space for a writer, so that repairing a full pool sends no values in vain. */
export function ifThereIsRoom(context: PoolContext): MayCopy {
  const rooms = new Map<string, Promise<FreeSpace>>();
  return async (member, { entry, size }, isSpare) => {
    const { kind, writer } = entry;
    if (kind !== 'value') return true;
    const name = `${member} ${writer}`;
    const asked = rooms.get(name) ?? context.call(member, 'usage', { writer });
    rooms.set(name, asked);
    const room: FreeSpace = await asked;
    const cost = costOfCopy(entry, size);
    const field = isSpare ? 'spareRoomBytes' : 'roomBytes';
    if (room[field] < cost) return false;
    room[field] -= cost;
    return true;
  };
}
