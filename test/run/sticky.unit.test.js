import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { PARTITIONS } from '../../src/protocol/ref.ts';
import { stickyKeyOf } from '../../src/run/handler/sticky.ts';
import { partitionFor, stickyWorker } from '../../src/run/node/routing/routes.ts';
import { property } from '../support/properties.js';

const partitionOf = (payload) => partitionFor(['user', 'set'], Buffer.from(JSON.stringify(payload)));
const present = fc.jsonValue().filter((value) => value !== null);

property(
  t,
  "a route depends on the key's fields alone, in any order",
  { cases: [present, present, fc.jsonValue()] },
  (user, set, other) => assert.equal(partitionOf({ user, set }), partitionOf({ other, set, user })),
);

property(t, 'a number routes as its text does', { cases: [fc.maxSafeInteger()] }, (user) =>
  assert.equal(partitionOf({ user, set: [user] }), partitionOf({ user: `${user}`, set: [`${user}`] })),
);

t.test('values do not run together, and inherited or null fields are missing', async (t) => {
  t.not(stickyKeyOf(['a', 'b'], { a: 'x:y', b: 'z' }), stickyKeyOf(['a', 'b'], { a: 'x', b: 'y:z' }));
  t.throws(() => stickyKeyOf(['constructor', 'a', 'b'], { a: null, b: 0 }), /lacks "constructor" and "a"\./);
  t.type(partitionOf({ user: 'x'.repeat(100_000), set: 1 }), 'number');
});

t.test('one more worker takes its fair share of the keys, and no other key moves', async (t) => {
  const routes = (count) => {
    const workers = Array.from({ length: count }, (_, slot) => ({ slot }));
    return Array.from({ length: PARTITIONS }, (_, partition) => stickyWorker(partition, workers).slot);
  };
  for (let count = 1; count < 8; count++) {
    const before = routes(count);
    const moved = routes(count + 1).filter((slot, partition) => slot !== before[partition]);
    t.same([...new Set(moved)], [count]);
    const ofFair = moved.length / (PARTITIONS / (count + 1));
    t.ok(ofFair > 0.8 && ofFair < 1.2, `worker ${count + 1} takes ${ofFair.toFixed(2)} of a fair share`);
  }
});
