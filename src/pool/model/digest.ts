/** Tells whether members hold the same entries of a partition, without listing them. */
import { avalanche } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import { revisionOf } from './manifest.js';
import { hasSpares } from './versions.js';

/** What a member holds of the entries that should have this many copies. */
export interface Tally {
  readonly copies: number;
  count: number;
  /** Two sums of hashes of each entry's ID and version. */
  digest: [number, number];
  /** Of the pinned ones: those that must have their copies, and those that get them where there are members. */
  firm: number;
  loose: number;
}

export interface Summary {
  readonly tallies: Tally[];
  readonly spares: number;
  /** The copies that would be spares if another member had the first. */
  readonly eligible: number;
}

export function summarize(
  scan: (visit: (entry: Entry) => boolean) => void,
  poolStampOf: (stamp: number) => number,
): Summary {
  const tallies = new Map<number, Tally>();
  let [spares, eligible] = [0, 0];
  scan((entry) => {
    const { copies, kind } = entry;
    let tally = tallies.get(copies);
    if (!tally) tallies.set(copies, (tally = { copies, count: 0, digest: [0, 0], firm: 0, loose: 0 }));
    const stamp = poolStampOf(entry.stamp);
    const mark = kind === 'tombstone' ? -1 : revisionOf(entry) * 2 ** 20;
    const first = avalanche(avalanche(avalanche(entry.lo ^ stamp) + entry.nonce) ^ mark);
    const second = avalanche(avalanche(avalanche(entry.hi + stamp / 2 ** 32) ^ first) + (stamp % 2 ** 32));
    tally.digest[0] = (tally.digest[0] + first) >>> 0;
    tally.digest[1] = (tally.digest[1] + second) >>> 0;
    tally.count++;
    if (kind !== 'tombstone' && entry.mode === 'pinned') tally[entry.isFirm ? 'firm' : 'loose']++;
    if (entry.isSpare) spares++;
    if (hasSpares(entry)) eligible++;
    return true;
  });
  return { tallies: [...tallies.values()].sort((a, b) => a.copies - b.copies), spares, eligible };
}

/** Whether a member holds just what the one at this position should, where `first` is at position 0. */
export function follows(first: Summary, position: number, { tallies }: Summary): boolean {
  const due = first.tallies.filter(({ copies }) => copies > position);
  const text = ({ copies, count, digest }: Tally): string => [copies, count, ...digest].join();
  return due.map(text).join(' ') === tallies.map(text).join(' ');
}

/** How many entries are short of copies, if this many members follow `first`, itself included. */
export function shortfall({ tallies }: Summary, holders: number, members: number): number {
  const shortOf = ({ copies, firm, loose }: Tally): number =>
    (copies > holders ? firm : 0) + (Math.min(copies, members) > holders ? loose : 0);
  return tallies.reduce((sum, tally) => sum + shortOf(tally), 0);
}
