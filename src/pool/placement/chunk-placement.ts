/** Another machine wins a near tie for free space, because the writer is probably the one that is short of RAM. */
const OWN_DISCOUNT = 0.9;

export interface HolderChoice {
  readonly usages: ReadonlyMap<string, MemberUsage>;
  readonly self: string;
  /** The cost of the rest of the value, or of its next chunk if its size is unknown. */
  readonly neededBytes: number;
  readonly isSpare?: boolean;
  /** Whether this node is chosen only if no other member has room. */
  readonly prefersOthers?: boolean | undefined;
  readonly random: () => number;
}

/** The member that should take a value's next part, so that the value spans as few members as it can. */
export function chooseHolder(choice: HolderChoice): string | undefined {
  const { usages, self, neededBytes, isSpare, prefersOthers, random } = choice;
  const all = [...usages].map(([id, usage]) => {
    const roomBytes = isSpare ? usage.spareRoomBytes : usage.roomBytes;
    const freeBytes = Math.min(roomBytes, usage.limitBytes - usage.usedBytes);
    return { id, roomBytes, freeBytes, discount: id === self ? OWN_DISCOUNT : 1 };
  });
  const others = all.filter(({ id, roomBytes }) => id !== self && roomBytes >= neededBytes);
  const members = prefersOthers && others.length > 0 ? others : all;

  const withoutEvicting = members.filter(({ freeBytes }) => freeBytes >= neededBytes);
  if (withoutEvicting.length > 0) {
    return withoutEvicting.sort((a, b) => b.freeBytes * b.discount - a.freeBytes * a.discount)[0]?.id;
  }

  // Every member would have to evict. A random choice weighted by size keeps all of their caches in use.
  const byEvicting = members.filter(({ roomBytes }) => roomBytes >= neededBytes);
  let ticket = random() * byEvicting.reduce((sum, { roomBytes }) => sum + roomBytes, 0);
  const drawn = byEvicting.find(({ roomBytes }) => (ticket -= roomBytes) < 0);

  return (drawn ?? members.sort((a, b) => b.roomBytes * b.discount - a.roomBytes * a.discount)[0])?.id;
}

export interface MemberUsage {
  readonly usedBytes: number;
  readonly limitBytes: number;
  readonly keys: number;
  readonly blocks: number;
  /** How much the writer could add as first copies, and as spare copies. */
  readonly roomBytes: number;
  readonly spareRoomBytes: number;
  readonly allowedBytes: number;
  /** Whether the writer's allowance is what limits its room. */
  readonly isCapped: boolean;
}
