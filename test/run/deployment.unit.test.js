import t from 'tap';
import { Identity } from '../../src/p2p/membership/identity.ts';
import { seal, unseal } from '../../src/run/node/model/deployment.ts';
import {
  changed,
  emptyRecord,
  failed,
  fromWire,
  isNewer,
  promoted,
  toWire,
} from '../../src/run/node/model/record.ts';

const [owner, other] = [1, 2].map((seed) => new Identity(Buffer.alloc(32, seed)));
const spec = {
  ...{ name: 'app', memoryBytes: 2 ** 30, diskBytes: 0, minWorkers: 1, maxWorkers: 1, concurrency: 1 },
  ...{ queueLimit: 1, timeoutMs: 1, idleMs: 1, maxAttempts: 1, stickyKey: [] },
};
const fields = {
  id: '0123456789ab',
  ownerName: 'laptop',
  spec,
  dependencies: {},
  local: true,
  bundleHash: 'a',
};
const deployment = seal(owner, fields);

t.test('a member that passes a deployment on can change nothing that decides what runs', async (t) => {
  t.same(unseal(deployment.sealed), deployment);
  for (const change of [
    { bundleHash: 'b' },
    { local: false },
    { dependencies: { extra: '*' } },
    { owner: other.id },
  ]) {
    const text = JSON.stringify({ ...JSON.parse(deployment.sealed.text), ...change });
    t.throws(() => unseal({ ...deployment.sealed, text }), /not signed by its owner/);
  }
  t.throws(() => fromWire(toWire({ ...emptyRecord('another'), active: deployment })), /another service's/);
});

t.test('an ID or a package name cannot be a path', async (t) => {
  t.throws(() => seal(owner, { ...fields, id: '../../escape' }), /not valid: id/);
  t.throws(() => seal(owner, { ...fields, dependencies: { '../up': '*' } }), /not valid/);
});

t.test("a deploy's outcome never undoes a later change, and success beats failure", async (t) => {
  const begun = changed(emptyRecord('app'), owner.id, { candidate: deployment });
  const inOrder = [
    begun,
    failed(begun, 'no room'),
    promoted(begun),
    changed(begun, other.id, emptyRecord('app')),
  ];
  for (const [at, record] of inOrder.entries())
    t.same(
      inOrder.map((rival) => isNewer(record, rival)),
      inOrder.map((_, rivalAt) => at > rivalAt),
    );
});
