import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { MAX_REDIAL_MS, Retries } from '../../src/p2p/transport/retries.js';
import { DIAL_STAGGER_MS, DIAL_TIMEOUT_MS, dialFirst } from '../../src/p2p/transport/dial.js';

/** Stops time for one test, and returns the function that lets some pass. */
function stopTime(t) {
  let nowMs = 0;
  t.capture(performance, 'now', () => nowMs);
  mock.timers.enable({ apis: ['setTimeout'] });
  t.teardown(() => mock.timers.reset());
  return async (ms) => {
    for (const end = nowMs + ms; nowMs < end; await nextTurn()) {
      nowMs += 10;
      mock.timers.tick(10);
    }
  };
}

t.test(
  'an address that swallows packets costs a moment, and a connection outlives its deadline',
  async (t) => {
    const pass = stopTime(t);
    const signals = new Map();
    const dialled = dialFirst(['vpn', 'lan', 'spare'], (address, signal) => {
      signals.set(address, signal);
      return address === 'lan' ? Promise.resolve(address) : new Promise(() => {});
    });
    await pass(DIAL_STAGGER_MS + 10);
    t.same([...signals.keys()], ['vpn', 'lan']);
    t.equal(await dialled, 'lan');
    await pass(2 * DIAL_TIMEOUT_MS);
    t.same(
      [...signals.values()].map(({ aborted }) => aborted),
      [true, false],
    );
  },
);

t.test('attempts back off to a bound, news brings one at once, and they end when not wanted', async (t) => {
  const pass = stopTime(t);
  const starts = [];
  const retries = new Retries(50, async () => void starts.push(performance.now()));
  retries.want(['peer']);
  await pass(30_000);
  const gap = starts.at(-1) - starts.at(-2);
  t.ok(gap >= MAX_REDIAL_MS / 2 && gap <= MAX_REDIAL_MS + 10, `${gap} ms`);

  const count = starts.length;
  retries.retryNow('peer');
  await pass(100);
  t.ok(starts.length > count);
  retries.want([]);
  starts.length = 0;
  await pass(2 * MAX_REDIAL_MS);
  t.same(starts, []);
});

t.test('news does not wait for an attempt that is stuck, and a flood of it starts few', async (t) => {
  const pass = stopTime(t);
  let attempts = 0;
  const retries = new Retries(50, () => new Promise(() => attempts++));
  retries.want(['peer']);
  await pass(1000);
  for (let i = 0; i < 40; i++) {
    retries.retryNow('peer');
    await pass(10);
  }
  t.equal(attempts, 2);
});
