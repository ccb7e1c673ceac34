/** Whether a copy is likely to fit on a member, so as to save a call that would be refused. */
import type { Eventually } from '../../base/async.js';
import { costOfCopy, type Entry } from '../../store/entry.js';
import type { Context } from '../cluster/context.js';
import type { Copy } from '../model/versions.js';

interface Room {
  roomBytes: number;
  spareRoomBytes: number;
}

/** Whether it is worth sending a member a copy. */
export type MayCopy = (member: string, copy: Copy, isSpare: boolean) => Eventually<boolean>;

export const ALWAYS: MayCopy = () => true;
export const NEVER: MayCopy = () => false;

/** Goes by the room that the member had at its last pulse, so that a write waits for no answer. */
export function mayTakeSpare({ view, self }: Context, member: string, entry: Entry): boolean {
  const roomBytes = view.statusOf(member)?.spareRoomBytes ?? 0;
  return member === self || roomBytes >= costOfCopy(entry, entry.value.length);
}

/** Asks each member once what room it has for a writer, so that a pass over a full pool sends no values in vain. */
export function whereThereIsRoom(context: Context): MayCopy {
  const rooms = new Map<string, Promise<Room>>();
  return async (member, { entry, size }, isSpare) => {
    const { kind, writer } = entry;
    if (kind !== 'value') return true;
    const name = `${member} ${writer}`;
    const asked = rooms.get(name) ?? context.call(member, 'usage', { writer });
    rooms.set(name, asked);
    const room: Room = await asked;
    const cost = costOfCopy(entry, size);
    const field = isSpare ? 'spareRoomBytes' : 'roomBytes';
    if (room[field] < cost) return false;
    room[field] -= cost;
    return true;
  };
}
