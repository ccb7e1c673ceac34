// Counts what runs have exercised, since a checker proves nothing about what never happened.

export function newCoverage() {
  return {
    operations: 0,
    modifications: 0,
    streams: 0,
    'abandoned streams': 0,
    'refusals by allowance': 0,
    'replica reads': 0,
    'near-cache hits': 0,
    'hits with no running node': 0,
  };
}

export function addCoverage(coverage, { reads, writes }) {
  const count = (name, items, test) => (coverage[name] += items.filter(test).length);
  count('operations', [...reads, ...writes], ({ partOf }) => !partOf);
  count('modifications', writes, ({ action }) => !['set', 'delete', 'stream'].includes(action));
  count('streams', writes, ({ action, outcome }) => action === 'stream' && outcome === 'done');
  count('abandoned streams', writes, ({ action, outcome }) => action === 'stream' && outcome === 'refused');
  count('refusals by allowance', writes, ({ error }) => error?.code === 'QUOTA_EXCEEDED');
  count('replica reads', reads, ({ replicaLease }) => replicaLease);
  count('near-cache hits', reads, ({ isHit }) => isHit);
  count('hits with no running node', reads, ({ isHit, nodeState }) => isHit && nodeState !== 'running');
}
