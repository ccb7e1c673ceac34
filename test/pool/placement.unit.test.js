import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { MiB } from '../../src/base/units.ts';
import { rank } from '../../src/pool/placement/rendezvous.ts';
import { PARTITIONS } from '../../src/protocol/ref.ts';
import { property } from '../support/properties.js';

const memberOf = (id, mebibytes) => ({ id, name: id, limitBytes: mebibytes * MiB, boot: 'first' });
const anyMembers = fc.uniqueArray(
  fc.tuple(fc.uuid(), fc.constantFrom(64, 256, 1024, 2048)).map(([id, size]) => memberOf(id, size)),
  { minLength: 2, maxLength: 8, selector: ({ id }) => id },
);
const pools = { cases: [anyMembers], runs: 30 };

/** For each partition, the members' IDs in order. */
const rankings = (members) =>
  Array.from({ length: PARTITIONS }, (_, partition) => rank(partition, members).map(({ id }) => id));

property(t, "a member's share of the partitions follows its weight", pools, (members) => {
  const partitionTable = rankings(members).map(([primary]) => primary);
  const totalBytes = members.reduce((sum, { limitBytes }) => sum + limitBytes, 0);
  for (const { id, limitBytes } of members) {
    const share = limitBytes / totalBytes;
    const deviation = Math.sqrt(PARTITIONS * share * (1 - share));
    const count = partitionTable.filter((primary) => primary === id).length;
    assert.ok(Math.abs(count - PARTITIONS * share) <= 4 * deviation, `${count} for a share of ${share}`);
  }
});

property(
  t,
  'a newcomer takes its own share, and the others keep their order',
  pools,
  ([newcomer, ...others]) => {
    const without = rankings([...others, newcomer]).map((ids) => ids.filter((id) => id !== newcomer.id));
    assert.deepEqual(without, rankings(others));
  },
);

property(
  t,
  'nodes agree, whatever order they met the members in and whenever those restarted',
  pools,
  (members) => {
    const elsewhere = members.toReversed().map((member) => ({ ...member, name: 'renamed', boot: 'second' }));
    assert.deepEqual(rankings(elsewhere), rankings(members));
  },
);
