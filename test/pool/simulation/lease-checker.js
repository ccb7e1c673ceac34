// The rule for a read that is answered under a lease. No crash or split excuses it: the member that granted the lease
// must revoke it or wait it out before it acknowledges a write.
import { describe } from './history.js';

/** `writes` are those of the read's key. */
export function faultUnderLease(read, writes) {
  const isCovered = coverOf(read);
  const write =
    isCovered &&
    writes.find((write) => write.outcome === 'done' && write.endStep < read.startStep && isCovered(write));
  return write ? `gave a copy, under a lease, that ${describe(write)} had replaced.` : undefined;
}

/** Returns a test for the writes that came through a grantor, and began after the copy was known to exist. */
function coverOf({ lease, replicaLease, saw }) {
  if (lease) return ({ run, startStep }) => startStep > lease.since && lease.grantors.includes(run.name);
  if (!replicaLease || !saw || saw === 'garbage') return undefined;
  const seen = [saw].flat();
  if (seen.some(({ outcome }) => outcome !== 'done')) return undefined;
  // A primary that restarts may serve alone before a replica's lease from its earlier run has ended.
  const since = Math.max(replicaLease.linkedAt, ...seen.map(({ end }) => end));
  return ({ run, start, action }) =>
    start > since && run === replicaLease.grantor && action !== 'prolong' && action !== 'expire';
}
