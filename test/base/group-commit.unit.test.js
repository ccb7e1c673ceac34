import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { GroupCommit } from '../../src/base/group-commit.ts';

/** A group commit that records its groups, doubles each number, and fails a group that has a negative one. */
function doubling() {
  const groups = [];
  const commits = new GroupCommit((items) => {
    if (items.some((item) => item < 0)) throw new Error('the disk is full');
    groups.push(items);
    return items.map((item) => 2 * item);
  });
  return { commits, groups };
}

t.test('the items of one turn share a commit, and each caller gets its own results', async (t) => {
  const { commits, groups } = doubling();
  const results = Promise.all([commits.add([1, 2]), commits.add([]), commits.add([3])]);
  t.equal(commits.pending, 3);
  t.strictSame(groups, []);
  t.strictSame(await results, [[2, 4], [], [6]]);
  t.equal(commits.pending, 0);
  t.strictSame(await commits.add([4]), [8]);
  t.strictSame(groups, [[1, 2, 3], [4]]);
});

t.test('a failed commit fails every caller in its group, and not the next group', async (t) => {
  const { commits, groups } = doubling();
  await Promise.all([[1], [-1]].map((items) => t.rejects(commits.add(items), /the disk is full/)));
  t.strictSame(await commits.add([2]), [4]);
  t.strictSame(groups, [[2]]);
});

t.test('a flush commits at once, and the items are not committed again', async (t) => {
  const { commits, groups } = doubling();
  const result = commits.add([1]);
  commits.flush();
  t.strictSame(groups, [[1]]);
  t.strictSame(await result, [2]);
  await nextTurn();
  t.strictSame(groups, [[1]]);
});

t.test('an item that is added during a commit goes into the next group', async (t) => {
  let later;
  const commits = new GroupCommit((items) => {
    later ??= commits.add(['second']);
    return items.map(() => items.join());
  });
  t.strictSame(await commits.add(['first']), ['first']);
  t.strictSame(await later, ['second']);
});
