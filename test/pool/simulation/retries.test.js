import t from 'tap';
import { KiB } from '../../../src/base/units.ts';
import { FIRST_RELEASE } from './first-release.js';
import { intercept, isFirstAttempt } from './intercept.js';
import { crash, get, increment, inPool, KEY, loseAnswer, put } from './scenario.js';
import { PLAIN } from './values.js';

const FATES = Object.entries({ lives: () => {}, dies: crash });
const WITH_FIRST_RELEASE = { capabilities: { 2: FIRST_RELEASE } };
/** The members are the key's primary, its replica and the writer. */
const POOLS = Object.entries({
  'in a pool of one release': {},
  'from the first release': WITH_FIRST_RELEASE,
  'to a primary without capabilities': { capabilities: { 0: [] } },
});

/** The key is written again before a write's retry. Returns what that write reported, and what the key then holds. */
function overwrittenBeforeRetry(t, pool, options, meanwhile) {
  return inPool(t, pool, async (primary, second, writer) => {
    loseAnswer(writer, async () => {
      await meanwhile?.(primary);
      await put(second, 'later', { ...PLAIN, ...options });
    });
    const { copies } = await put(writer, 'earlier', { ...PLAIN, ...options });
    return { copies, holds: await get(writer) };
  });
}

t.test('a retried write that was overwritten reports the copies that it got', async (t) => {
  t.same(await overwrittenBeforeRetry(t, {}, { copies: 5 }), { copies: 3, holds: 'later' });
});

t.test('it does not fail for a named copy that was stored, and has been lost since', async (t) => {
  t.same(await overwrittenBeforeRetry(t, {}, { requiresAllCopies: true }, crash), {
    copies: 2,
    holds: 'later',
  });
});

t.test('a retried write does not come back after the value that replaced it has expired', (t) =>
  inPool(t, {}, async (primary, second, writer) => {
    loseAnswer(writer, async () => {
      await put(second, 'later', { ...PLAIN, ttlMs: 100 });
      await primary.world.sleep(2000);
    });
    await put(writer, 'earlier');
    t.equal(await get(writer), undefined);
  }),
);

t.test('a retried increment does not create its key again after that has expired', (t) =>
  inPool(t, {}, async (primary, second, writer) => {
    await put(second, '5', { ...PLAIN, ttlMs: 1000 });
    loseAnswer(writer, () => primary.world.sleep(3000));
    t.same([await increment(writer), await get(writer)], [6, undefined]);
  }),
);

t.test('a write that expires while its replica is frozen still hides the older version there', (t) =>
  inPool(t, { members: 2 }, async (primary, second) => {
    await put(primary, 'older');
    // The replica never receives this write's copy.
    primary.machine.lan.split([second.name]);
    const frozen = second.freeze(8000, true);
    await put(primary, 'newer', { ...PLAIN, ttlMs: 1000 });
    primary.machine.lan.split([]);
    await frozen;
    await primary.world.sleep(2000);
    t.same([await get(primary), await get(second)], [undefined, undefined]);
  }),
);

for (const [where, pool] of POOLS) {
  for (const [fate, befall] of FATES) {
    t.test(
      `a write ${where} whose answer is lost is not applied again, if its primary ${fate}`,
      async (t) => {
        t.same(await overwrittenBeforeRetry(t, pool, {}, befall), { copies: 2, holds: 'later' });
      },
    );

    t.test(`an increment ${where} whose answer is lost counts once, if its primary ${fate}`, async (t) => {
      const outcome = await inPool(t, pool, async (primary, second, writer) => {
        const results = [];
        loseAnswer(writer, async () => {
          await befall(primary);
          results.push(await increment(second));
        });
        results.unshift(await increment(writer));
        return { results, holds: await get(writer) };
      });
      t.same(outcome, { results: [1, 2], holds: '2' });
    });
  }
}

/** The primary increments by 1, and sleeps before it can replicate that. Resolves with the result or the error's code. */
function incrementAndSleep(primary) {
  const restore = intercept(primary, ({ method }) => {
    if (method !== 'changeBatch' && method !== 'keep') return;
    restore();
    void primary.freeze(8000, true);
  });
  return increment(primary, 1).catch(({ code }) => code);
}

for (const [where, pool] of Object.entries({ 'one release': {}, 'two releases': WITH_FIRST_RELEASE })) {
  t.test(`an increment that its primary slept on is not acknowledged, in a pool of ${where}`, (t) =>
    inPool(t, pool, async (primary, second) => {
      await put(primary, '0');
      const own = incrementAndSleep(primary);
      await primary.world.sleep(100);
      t.same([await increment(second, 10), await own, await get(second)], [10, 'UNAVAILABLE', '10']);
    }),
  );

  t.test(`an increment that waited for a sleeping primary is not lost, in a pool of ${where}`, (t) =>
    inPool(t, pool, async (primary, second) => {
      const { world } = primary;
      await put(primary, '0');
      // This increment begins first, and is delayed until the primary is asleep.
      const restore = intercept(second, (call) =>
        isFirstAttempt(second, call) ? world.sleep(50).then(() => call.send()) : undefined,
      );
      const other = increment(second, 10);
      await world.sleep(20);
      restore();
      const own = incrementAndSleep(primary);
      t.same([await other, await own, await get(second)], [10, 'UNAVAILABLE', '10']);
    }),
  );
}

t.test('a get-and-set that is retried at another primary still returns a large old value', async (t) => {
  const old = 'x'.repeat(100 * KiB);
  const outcome = await inPool(t, {}, async (primary, second) => {
    await put(primary, old);
    // The primary begins to leave during the write, so its own retry goes to the next member.
    const restore = intercept(primary, ({ method, send }) => {
      if (method !== 'changeBatch') return undefined;
      restore();
      return send().then(async () => (await primary.pool.drain.step(), ['MOVED']));
    });
    const request = { action: 'set', operand: Buffer.from('new'), returnsOld: true };
    const { result } = await primary.pool.modify(KEY, request, PLAIN);
    return { isOld: Buffer.from(result).toString() === old, holds: await get(second) };
  });
  t.same(outcome, { isOld: true, holds: 'new' });
});
