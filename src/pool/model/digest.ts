/** Digests show whether members store the same entries of a partition, without listing the entries. */
import { avalanche } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { revisionOf } from './manifest.js';
import { hasSpares } from './versions.js';

/** The digest of the entries that should have `copies` copies, and so belong on the same members. */
export interface DigestGroup {
  readonly copies: number;
  count: number;
  /** Two sums of hashes of each entry's ID and version. */
  digest: [number, number];
  /** How many of the pinned entries require all their copies (`firm`), and how many only get spare copies (`loose`). */
  firm: number;
  loose: number;
}

export interface PartitionDigest {
  readonly tallies: DigestGroup[];
  /** How many of the member's copies are spare copies. */
  readonly spares: number;
  /** How many of its copies should be spare copies if another member has the first copy. */
  readonly eligible: number;
}

export function digestOf(
  scan: (visit: (entry: Entry) => boolean) => void,
  poolStampOf: (stamp: number) => number,
): PartitionDigest {
  const tallies = new Map<number, DigestGroup>();
  let [spares, eligible] = [0, 0];
  scan((entry) => {
    const { copies, kind } = entry;
    let group = tallies.get(copies);
    if (!group) tallies.set(copies, (group = { copies, count: 0, digest: [0, 0], firm: 0, loose: 0 }));
    const stamp = poolStampOf(entry.stamp);
    const mark = kind === 'tombstone' ? -1 : revisionOf(entry) * 2 ** 20;
    const first = avalanche(avalanche(avalanche(entry.lo ^ stamp) + entry.nonce) ^ mark);
    const second = avalanche(avalanche(avalanche(entry.hi + stamp / 2 ** 32) ^ first) + (stamp % 2 ** 32));
    group.digest[0] = (group.digest[0] + first) >>> 0;
    group.digest[1] = (group.digest[1] + second) >>> 0;
    group.count++;
    if (kind !== 'tombstone' && entry.mode === 'pinned') group[entry.requiresAllCopies ? 'firm' : 'loose']++;
    if (entry.isSpare) spares++;
    if (hasSpares(entry)) eligible++;
    return true;
  });
  return { tallies: [...tallies.values()].sort((a, b) => a.copies - b.copies), spares, eligible };
}

/**
 * Whether a member stores exactly the entries that the member at this rank should. `first` is the digest of rank 0, and
 * the member at rank N should have the entries with more than N copies.
 */
export function matchesRank(first: PartitionDigest, position: number, { tallies }: PartitionDigest): boolean {
  const due = first.tallies.filter(({ copies }) => copies > position);
  const text = ({ copies, count, digest }: DigestGroup): string => [copies, count, ...digest].join();
  return due.map(text).join(' ') === tallies.map(text).join(' ');
}

/** How many entries are under-replicated if this many holders, including this digest's, match their rank. */
export function countUnderReplicated({ tallies }: PartitionDigest, holders: number, members: number): number {
  const shortOf = ({ copies, firm, loose }: DigestGroup): number =>
    (copies > holders ? firm : 0) + (Math.min(copies, members) > holders ? loose : 0);
  return tallies.reduce((sum, group) => sum + shortOf(group), 0);
}
