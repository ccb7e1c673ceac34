import t from 'tap';
import { HybridClock } from '../../src/pool/model/hybrid-clock.ts';

const HOUR_MS = 3_600_000;

/** Machines that share one true time, each with a clock that is off by its `skewMs`. */
function machines(...skews) {
  const world = { ms: Date.UTC(2030, 0) };
  const all = skews.map((skewMs) => {
    const machine = {
      skewMs,
      saved: undefined,
      stamp: () => machine.timestamps.toWire(machine.timestamps.next()),
    };
    const memory = { load: () => machine.saved, save: (offsetMs) => (machine.saved = offsetMs) };
    machine.boot = () =>
      (machine.timestamps = new HybridClock({ now: () => world.ms + machine.skewMs }, memory));
    machine.boot();
    return machine;
  });
  return [world, ...all];
}

function synchronize(one, other, isFresh = true) {
  for (let heartbeats = 0; heartbeats < 2; heartbeats++) {
    other.timestamps.synchronize(one.timestamps.read(), true, isFresh);
    one.timestamps.synchronize(other.timestamps.read(), false, isFresh);
  }
}

/** Whether the later of two writes wins, whichever of the machines makes it. */
function laterWins(world, one, other) {
  return [
    [one, other],
    [other, one],
  ].every(([first, second]) => {
    const earlier = ((world.ms += 10), first.stamp());
    return ((world.ms += 10), second.stamp()) > earlier;
  });
}

for (const skewMs of [HOUR_MS, -HOUR_MS]) {
  t.test(`the later write wins beside a clock that is off by ${skewMs} ms`, async (t) => {
    const [world, right, wrong] = machines(0, skewMs);
    t.notOk(laterWins(world, right, wrong), 'not before they have met');
    synchronize(right, wrong);
    t.ok(laterWins(world, right, wrong));
    wrong.boot();
    t.ok(laterWins(world, right, wrong), 'also after a restart, out of reach');
  });

  t.test(`writes from before two nodes met are put in order, with a clock off by ${skewMs} ms`, async (t) => {
    const [world, right, wrong] = machines(0, skewMs);
    const made = [right, wrong, right].map(
      ({ timestamps }) => ((world.ms += 10), { timestamps, stamp: timestamps.next() }),
    );
    synchronize(right, wrong);
    const [first, second, third] = made.map(({ timestamps, stamp }) => timestamps.toWire(stamp));
    t.ok(first < second && second < third);
  });
}

t.test("a clock that is set years ahead does not take the pool's time with it", async (t) => {
  const [world, steady, jumpy] = machines(0, 0);
  synchronize(steady, jumpy);
  jumpy.skewMs = 500_000 * HOUR_MS;
  jumpy.timestamps.noteClockJump();
  synchronize(jumpy, steady);
  t.same([steady.timestamps.read()[0], jumpy.timestamps.read()[0]], [world.ms, world.ms]);
});

t.test('a node that wakes is not set back by a reading from before it slept', async (t) => {
  const [world, awake, sleeper] = machines(0, 0);
  synchronize(awake, sleeper);
  const stale = awake.timestamps.read();
  world.ms += HOUR_MS;
  sleeper.timestamps.noteClockJump();
  sleeper.timestamps.synchronize(stale, true, false);
  t.ok(laterWins(world, awake, sleeper));
});
