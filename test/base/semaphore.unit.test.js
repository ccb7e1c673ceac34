import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { deferred } from '../../src/base/async.js';
import { Semaphore } from '../../src/base/semaphore.js';
import { property } from '../support/properties.js';

const permits = fc.integer({ min: 1, max: 4 });
const stepsOf = (...actions) =>
  fc.array(fc.tuple(fc.constantFrom(...actions), fc.nat()), { maxLength: 60, size: 'max' });

property(
  t,
  'permits go to the oldest waiters at once, but never past the limit or during a pause',
  {
    cases: [
      permits,
      stepsOf(
        'enqueue',
        'enqueue',
        'enqueue',
        'release',
        'release',
        'cancel',
        'cancelAll',
        'pause',
        'resume',
      ),
    ],
    runs: 500,
  },
  (limit, steps) => {
    const semaphore = new Semaphore(limit);
    const waiters = [];
    const inState = (wanted) => waiters.filter(({ state }) => state === wanted);
    let isPaused = false;
    const onPermit = (waiter) => {
      assert.equal(waiter, inState('waiting')[0], 'it is the oldest waiter');
      assert.ok(!isPaused && inState('holding').length < limit, 'a permit is free');
      waiter.state = 'holding';
    };
    for (const [action, pick] of steps) {
      const [holder] = inState('holding');
      const picked = waiters[pick % waiters.length];
      if (action === 'enqueue') {
        const waiter = { state: 'waiting', onPermit: () => onPermit(waiter) };
        waiters.push(waiter);
        semaphore.enqueue(waiter);
      } else if (action === 'release' && holder) {
        holder.state = 'done';
        semaphore.release();
      } else if (action === 'cancel' && picked) {
        assert.equal(semaphore.cancel(picked), picked.state === 'waiting');
        if (picked.state === 'waiting') picked.state = 'cancelled';
      } else if (action === 'cancelAll') {
        assert.deepEqual(semaphore.cancelAll(), inState('waiting'));
        for (const waiter of inState('waiting')) waiter.state = 'cancelled';
      } else if (action === 'pause' || action === 'resume') {
        isPaused = action === 'pause';
        semaphore[action]();
      }
      assert.deepEqual(semaphore.waiting, inState('waiting'));
      assert.equal(semaphore.available, limit - inState('holding').length);
      assert.ok(
        isPaused || semaphore.available === 0 || semaphore.waiting.length === 0,
        'none waits in vain',
      );
    }
  },
);

property(
  t,
  'no permit is lost or duplicated, however tasks end, fail or are aborted',
  { cases: [permits, stepsOf('run', 'run', 'resolve', 'reject', 'abort', 'yield')], runs: 500 },
  async (limit, steps) => {
    const semaphore = new Semaphore(limit);
    const tasks = [];
    let [running, mostRunning] = [0, 0];
    for (const [action, pick] of steps) {
      const picked = tasks[pick % tasks.length];
      if (action === 'run') {
        const task = { end: deferred(), controller: new AbortController(), expected: 'aborted' };
        const work = async () => {
          mostRunning = Math.max(mostRunning, ++running);
          task.expected = await task.end.promise;
          running--;
          if (task.expected === 'reject') throw new Error('reject');
          return task.expected;
        };
        task.outcome = semaphore.run(work, task.controller.signal).catch(({ message }) => message);
        tasks.push(task);
      } else if (action === 'yield') await nextTurn();
      else if (action === 'abort') picked?.controller.abort(new Error('aborted'));
      else picked?.end.resolve(action);
    }
    for (const { end } of tasks) end.resolve('resolve');
    for (const task of tasks) assert.equal(await task.outcome, task.expected);
    assert.ok(mostRunning <= limit);
    assert.deepEqual([semaphore.available, semaphore.waiting], [limit, []]);
  },
);

t.test('a waiter that is aborted just as it gets a permit passes the permit on', async (t) => {
  const semaphore = new Semaphore(1);
  const controller = new AbortController();
  await semaphore.acquire();
  const aborted = semaphore.run(() => t.fail('it must not start'), controller.signal);
  const next = semaphore.run(() => 'ran');
  controller.abort(new Error('too late'));
  semaphore.release();
  await t.rejects(aborted, { message: 'too late' });
  t.equal(await next, 'ran');
});
