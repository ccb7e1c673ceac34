import { equal, ok } from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { KeyedLock } from '../../src/base/keyed-lock.ts';

const tasks = fc.array(
  fc.record({
    name: fc.nat(1),
    access: fc.constantFrom('shared', 'exclusive'),
    outcome: fc.constantFrom('returns', 'throws', 'resolves', 'rejects'),
  }),
  { maxLength: 20, size: 'max' },
);

const conflict = (a, b) => a.name === b.name && (a.access === 'exclusive' || b.access === 'exclusive');

t.test('a task starts after all earlier ones that it conflicts with, however they end', async (t) => {
  const holds = fc.asyncProperty(tasks, fc.scheduler(), async (planned, scheduler) => {
    const [locks, given, ended, early] = [new KeyedLock(), [], new Set(), []];
    const perform = (task) => {
      if (given.slice(0, given.indexOf(task)).some((other) => conflict(task, other) && !ended.has(other)))
        early.push(task);
      const end = () => {
        ended.add(task);
        if (task.outcome === 'throws' || task.outcome === 'rejects') throw new Error('failed');
      };
      return task.outcome === 'returns' || task.outcome === 'throws'
        ? end()
        : scheduler.schedule(Promise.resolve()).then(end);
    };
    const give = (task) => (given.push(task), locks.run(task.name, task.access, () => perform(task)));
    await scheduler.waitFor(
      Promise.allSettled(planned.map((task) => scheduler.schedule(Promise.resolve({ ...task })).then(give))),
    );
    equal(early.length, 0);
    equal(ended.size, planned.length);
    ok(locks.isIdle);
  });
  await t.resolves(fc.assert(holds, { seed: 1, numRuns: 300 }));
});

t.test('readers share a lock, and another key does not wait or make a promise', async (t) => {
  const [locks, started] = [new KeyedLock(), []];
  const hold = (access, label) => locks.run('a', access, () => (started.push(label), new Promise(() => {})));
  hold('shared', 'first');
  hold('shared', 'second');
  hold('exclusive', 'writer');
  hold('shared', 'after the writer');
  t.equal(
    locks.run('b', 'exclusive', () => 7),
    7,
  );
  await new Promise(setImmediate);
  t.strictSame(started, ['first', 'second']);
});
