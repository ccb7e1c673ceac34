/** Another machine wins a near tie: this node's user is the one who is short of RAM. */
const OWN_HANDICAP = 0.9;

export interface Choice {
  readonly usages: ReadonlyMap<string, Usage>;
  readonly self: string;
  /** What the rest of the value costs, or at least its next chunk. */
  readonly neededBytes: number;
  readonly isSpare?: boolean;
  /** Whether this node is the last resort. */
  readonly prefersOthers?: boolean | undefined;
  readonly random: () => number;
}

/** The member that should take a value's next part, so that the value spans as few members as it can. */
export function chooseHolder(choice: Choice): string | undefined {
  const { usages, self, neededBytes, isSpare, prefersOthers, random } = choice;
  const all = [...usages].map(([id, usage]) => {
    const roomBytes = isSpare ? usage.spareRoomBytes : usage.roomBytes;
    const freeBytes = Math.min(roomBytes, usage.limitBytes - usage.usedBytes);
    return { id, roomBytes, freeBytes, handicap: id === self ? OWN_HANDICAP : 1 };
  });
  const others = all.filter(({ id, roomBytes }) => id !== self && roomBytes >= neededBytes);
  const members = prefersOthers && others.length > 0 ? others : all;

  const withoutEvicting = members.filter(({ freeBytes }) => freeBytes >= neededBytes);
  if (withoutEvicting.length > 0) {
    return withoutEvicting.sort((a, b) => b.freeBytes * b.handicap - a.freeBytes * a.handicap)[0]?.id;
  }

  // Every member would have to evict. Taking turns by size keeps all of their caches in use.
  const byEvicting = members.filter(({ roomBytes }) => roomBytes >= neededBytes);
  let ticket = random() * byEvicting.reduce((sum, { roomBytes }) => sum + roomBytes, 0);
  const drawn = byEvicting.find(({ roomBytes }) => (ticket -= roomBytes) < 0);

  return (drawn ?? members.sort((a, b) => b.roomBytes * b.handicap - a.roomBytes * a.handicap)[0])?.id;
}

export interface Usage {
  readonly usedBytes: number;
  readonly limitBytes: number;
  readonly keys: number;
  readonly blocks: number;
  /** What the writer could add as a first copy, and as a spare. */
  readonly roomBytes: number;
  readonly spareRoomBytes: number;
  readonly allowedBytes: number;
  /** Whether it is the writer's allowance that ends its room. */
  readonly isCapped: boolean;
}
