import t from 'tap';
import { FIRST_RELEASE } from './first-release.js';
import { intercept } from './intercept.js';
import { applyLoad } from './load.js';
import { crash, get, increment, inPool, put } from './scenario.js';
import { PLAIN } from './values.js';

const POOLS = {
  'two members': { members: 2 },
  'three members': {},
  'a primary of the first release': { capabilities: { 0: FIRST_RELEASE } },
};

for (const [name, pool] of Object.entries(POOLS)) {
  t.test(`load at 50 Mbit/s causes no miss, loss or disconnection, with ${name}`, (t) =>
    inPool(t, { ...pool, bytesPerMs: 6250 }, async (primary, caller) => {
      t.same(await applyLoad(caller.machine.lan, caller, primary), []);
    }),
  );
}

for (const downMs of [0, 300, 3000]) {
  t.test(
    `a link of two members that drops for ${downMs} ms causes no miss and loses no increment`,
    async (t) => {
      for (let seed = 1; seed <= 4; seed++) {
        await inPool(t, { members: 2, seed }, async (...runs) => {
          const { world, lan } = runs[0].machine;
          await put(runs[0], '0', { ...PLAIN, copies: 1 });
          const [increments, reads] = [[], []];
          for (let step = 0; step < 40; step++, await world.sleep(step < 20 ? 1 : 100)) {
            if (step === 10) lan.flap(runs[seed % 2], runs[1 - (seed % 2)], downMs);
            increments.push(...runs.map((run) => increment(run)));
            reads.push(...runs.map(get));
          }
          const results = (await Promise.all(increments)).sort((a, b) => a - b);
          t.same(
            results,
            results.map((_, at) => at + 1),
          );
          t.notOk((await Promise.all(reads)).includes(undefined));
          t.same(await Promise.all(runs.map(get)), ['80', '80']);
        });
      }
    },
  );
}

t.test('terms that end while a lease is waited out make no survey', (t) =>
  inPool(t, { members: 4 }, async (primary, second, third, fourth) => {
    const { world } = primary;
    await fourth.pool.watches.lease();
    let surveys = 0;
    intercept(primary, ({ to, method }) => void (surveys += to === second.name && method === 'survey'));
    crash(fourth);
    await world.sleep(250);
    crash(third);
    await world.sleep(2000);
    // A second survey could replace the partitions of an open term, which would forget their replicas.
    t.equal(surveys, 1);
  }),
);

t.test('a leaving member, which nobody waits for, does not answer from its own copies', (t) =>
  inPool(t, { members: 2 }, async (primary, leaver) => {
    const { world, lan } = primary.machine;
    // The value stays on the leaving member too, since it must have two copies.
    await put(primary, 'older', { ...PLAIN, requiresAllCopies: true });
    await leaver.pool.drain.step();
    await world.sleep(1000);
    // Only the primary notices that the link has dropped.
    lan.split([leaver.name]);
    lan.flap(primary, leaver, 0);
    await put(primary, 'newer');
    const read = get(leaver);
    lan.split([]);
    t.equal(await read, 'newer');
  }),
);

t.test('a member does not wait for one whose port refuses it', (t) =>
  inPool(t, { members: 2 }, async (primary, survivor) => {
    const { world } = survivor;
    await put(primary, '1');
    const crashedAt = world.time;
    crash(primary);
    t.equal(await increment(survivor), 2);
    t.ok(world.time - crashedAt < 500);
  }),
);
