import fc from 'fast-check';
import t from 'tap';
import { Identity, MAX_REMOVED_DEVICES } from '../../src/p2p/membership/identity.js';
import { MemberList } from '../../src/p2p/membership/member-list.js';

const [self, ann, bob, eve] = [1, 2, 3, 4].map((byte) => new Identity(Buffer.alloc(32, byte)));
const listOf = (identity, nowMs) => new MemberList(identity, () => nowMs);
const signatures = (list) =>
  list
    .allRecords()
    .map(({ signature }) => signature)
    .sort();

t.test('lists merge to the same result in any order, and nothing is news twice', async (t) => {
  const record = fc
    .tuple(
      fc.constantFrom(ann, bob),
      fc.integer({ min: 1, max: 3 }),
      fc.constantFrom(ann, bob, eve),
      fc.constantFrom('member', 'disconnected', 'removed', 'guest', 'guest-ended'),
    )
    .map(([issuer, nowMs, subject, status]) => listOf(issuer, nowMs).issue(subject.id, 'name', status));
  const twoOrders = fc
    .array(record, { minLength: 2, maxLength: 8 })
    .chain((all) => fc.tuple(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })));
  const converges = fc.property(twoOrders, ([inOrder, shuffled]) => {
    const [atOnce, oneByOne] = [listOf(self, 0), listOf(self, 0)];
    atOnce.merge(inOrder, true);
    for (const one of shuffled) oneByOne.merge([one], true);
    return signatures(atOnce).join() === signatures(oneByOne).join() && !atOnce.merge(shuffled, true);
  });
  t.doesNotThrow(() => fc.assert(converges, { seed: 1, numRuns: 40 }));
});

t.test('a record that was altered does not count, even from a member', async (t) => {
  const list = listOf(self, 0);
  t.notOk(list.merge([{ ...listOf(ann, 1).issue(bob.id, 'bob', 'member'), subject: eve.id }], true));
  t.same(list.trusted(), []);
});

t.test("a newcomer's proof of admission counts though its host's clock is an hour slow", async (t) => {
  const [here, slow] = [listOf(self, 3_600_000), listOf(ann, 1)];
  here.beginPool();
  slow.merge([here.issue(ann.id, 'ann', 'member')], true);
  here.merge([slow.issue(bob.id, 'bob', 'member')], false);
  t.same(here.trusted(), [ann.id, bob.id]);
});

t.test('a device cannot replay its admission after its removal, even one long forgotten', async (t) => {
  const list = listOf(self, 1);
  list.issue(ann.id, 'ann', 'member');
  const admission = listOf(ann, 2).issue(eve.id, 'eve', 'member');
  t.ok(list.merge([admission], false));
  list.issue(eve.id, 'eve', 'removed');
  t.notOk(list.merge([admission], false));

  for (let i = 0; i < MAX_REMOVED_DEVICES; i++) list.issue(`device ${i}`, 'name', 'removed');
  t.equal(list.recordOf(eve.id), undefined);
  t.notOk(list.merge([admission], false));
});
