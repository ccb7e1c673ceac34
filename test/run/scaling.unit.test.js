import t from 'tap';
import { Autoscaler, SCALE_UP_AFTER_MS } from '../../src/run/node/deploy/autoscaler.ts';
import { CrashBackoff, MAX_BACKOFF_MS, STEADY_AFTER_MS } from '../../src/run/node/hosting/crash-backoff.ts';

const BOUNDS = { minWorkers: 0, maxWorkers: 8, concurrency: 10, idleMs: 30_000 };

/** What a scaler wants after each update, given as `[time, requests, other demand]`. */
function wishes(from, looks) {
  const scaler = new Autoscaler(from);
  return looks.map(([now, load, other]) =>
    scaler.update({ depth: load, inFlight: 0, peakLoad: load, isStarting: false, ...other }, BOUNDS, now),
  );
}

t.test('the first request starts a worker at once, and only a lasting queue starts more', async (t) => {
  const later = SCALE_UP_AFTER_MS;
  t.same(
    wishes(0, [
      [0, 35],
      [later - 1, 35],
      [later, 35],
      [3 * later, 999],
    ]),
    [1, 1, 4, 8],
  );
  t.same(
    wishes(1, [
      [0, 35],
      [1, 5],
      [later, 35],
    ]),
    [1, 1, 1],
    'a burst does not',
  );
  t.same(
    wishes(
      1,
      [0, 10 * later].map((now) => [now, 35, { isStarting: true }]),
    ),
    [1, 1],
    'nor a slow start',
  );
});

t.test('workers stop after an idle period, down to the most that it needed', async (t) => {
  t.same(
    wishes(4, [
      [0, 0],
      [10_000, 15],
      [30_000, 0],
      [30_001, 0],
      [60_001, 0],
    ]),
    [4, 4, 2, 2, 0],
  );
  t.same(
    wishes(1, [
      [0, 0],
      [29_000, 0, { peakLoad: 1 }],
      [31_000, 0],
    ]),
    [1, 1, 1],
    'a request between two updates counts',
  );
});

t.test('crashes in a row double the wait, up to a bound, and a steady worker ends the streak', async (t) => {
  const backoff = new CrashBackoff();
  const waits = Array.from({ length: 12 }, () => backoff.note('d', 'crashed', 5, 0));
  t.same([...waits.slice(0, 4), waits.at(-1)], [0, 250, 500, 1000, MAX_BACKOFF_MS]);
  t.same(
    [MAX_BACKOFF_MS - 1, MAX_BACKOFF_MS].map((now) => backoff.all(now)[0].isBackingOff),
    [true, false],
  );
  t.equal(backoff.note('d', 'crashed', STEADY_AFTER_MS, 0), 0);
});
