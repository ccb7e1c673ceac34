import type { Member } from '../../p2p/rpc/network.js';
import { avalanche, keyRef } from '../../protocol/ref.js';

type Weighted = Pick<Member, 'id' | 'limitBytes'>;

/**
 * Members in the order in which they should hold a partition, by weighted rendezvous hashing. It is the same
 * on every node that sees the same members, and two members' order never depends on a third.
 */
export function rank<M extends Weighted>(partition: number, members: readonly M[]): M[] {
  return members
    .map((member) => ({ member, score: score(partition, member) }))
    .sort((a, b) => b.score - a.score || (a.member.id < b.member.id ? -1 : 1))
    .map(({ member }) => member);
}

const seeds = new WeakMap<Weighted, { hi: number; lo: number }>();

/** With `u` uniform in (0, 1), `-weight / ln u` is highest for each member in proportion to its weight. */
function score(partition: number, member: Weighted): number {
  let seed = seeds.get(member);
  if (!seed) seeds.set(member, (seed = keyRef(member.id)));
  const uniform = (avalanche(avalanche(seed.hi + partition) ^ seed.lo) + 0.5) / 2 ** 32;
  // Rounded, so that the last bit of a platform's logarithm cannot make two members disagree.
  return Math.fround(-member.limitBytes / Math.log(uniform));
}
