import t from 'tap';
import { MiB } from '../../../src/base/units.ts';
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { Lan } from './lan.js';
import { Machine } from './machine.js';
import { Dice, World } from './world.js';

const KEY = keyRef('contested');

/** Runs a scenario on three members, in the order of the key's ranking. */
function inPoolOfThree(t, scenario) {
  const world = new World();
  const lan = new Lan(world, new Dice(1), { usualDelayMs: 1, onBug: (error) => t.error(error) });
  for (const name of 'ABC') {
    const machine = new Machine(lan, name, { limitBytes: 64 * MiB, skewMs: 0 });
    lan.machines.push(Object.assign(machine, { isListed: true }));
  }
  return world.run(async () => {
    const runs = lan.machines.map((machine) => machine.start({ onWarning: (message) => t.fail(message) }));
    await world.sleep(10_000);
    const ranking = runs[0].pool.context.view.ranking(partitionOf(KEY));
    return scenario(...ranking.map((id) => runs.find(({ name }) => name === id)));
  });
}

/** The answer to a member's first try of this method is lost, after `meanwhile` has run. */
function loseAnswer({ pool }, lostMethod, meanwhile) {
  const { network } = pool.context;
  const { call } = network;
  network.call = async (to, method, args, options) => {
    const result = await call(to, method, args, options);
    if (method !== lostMethod || args.isRetry) return result;
    await meanwhile();
    throw new LinkLost(to);
  };
}

const heldBy = async ({ pool }) => Buffer.from((await pool.router.read(KEY)).value).toString();
const crash = ({ machine }) => machine.crash();

/** The key is written again before a write's retry. Returns what that write reported, and what the key then holds. */
function overwrittenBeforeRetry(t, options, meanwhile, method = 'write') {
  return inPoolOfThree(t, async (primary, second, writer) => {
    const put = ({ pool }, text) => pool.put(KEY, Buffer.from(text), { mode: 'pinned', ...options });
    loseAnswer(writer, method, async () => {
      await meanwhile?.(primary);
      await put(second, 'later');
    });
    const { copies } = await put(writer, 'earlier');
    return { copies, holds: await heldBy(writer) };
  });
}

t.test('a retried write that was overwritten reports the copies that it got', async (t) => {
  t.same(await overwrittenBeforeRetry(t, { copies: 5, requiresAllCopies: false }), {
    copies: 3,
    holds: 'later',
  });
});

t.test('it does not fail for a named copy that was stored, and has been lost since', async (t) => {
  t.same(await overwrittenBeforeRetry(t, { copies: 2, requiresAllCopies: true }, crash), {
    copies: 2,
    holds: 'later',
  });
});

const PLAIN = { mode: 'pinned', copies: 2, requiresAllCopies: false };

for (const [fate, befall] of Object.entries({ lives: () => {}, dies: crash })) {
  t.test(`a batch whose answer is lost is not applied again, if its primary ${fate}`, async (t) => {
    let isLost = false;
    const lose = (primary) => ((isLost = true), befall(primary));
    t.same(await overwrittenBeforeRetry(t, PLAIN, lose, 'writeMany'), { copies: 2, holds: 'later' });
    t.ok(isLost);
  });
}

/** Writes keys in one step, the contested one twice. Returns each write's copies, and how many members hold its key. */
async function burst(writer, runs) {
  const keys = [KEY, ...Array.from({ length: 200 }, (_, number) => keyRef(`key ${number}`)), KEY];
  const written = await Promise.all(keys.map((key) => writer.pool.put(key, Buffer.from('value'), PLAIN)));
  const holdersOf = (key) => runs.filter(({ store }) => store.entries.peek(key)).length;
  return new Set(written.map(({ ref, copies }) => `${copies} reported, ${holdersOf(ref)} held`));
}

t.test('a burst of writes takes a call for each pair of primary and replica', async (t) => {
  const methods = [];
  const outcomes = await inPoolOfThree(t, (...runs) => {
    const { network } = runs[2].pool.context;
    const { call } = network;
    network.call = (...args) => (methods.push(args[1]), call(...args));
    return burst(runs[2], runs);
  });
  t.same([...outcomes], ['2 reported, 2 held']);
  t.same(methods.filter((method) => method.startsWith('write')).sort(), [
    'write',
    ...Array(4).fill('writeMany'),
  ]);
});

t.test('a spare that is refused in a batch goes to the next member', async (t) => {
  const outcomes = await inPoolOfThree(t, (...runs) => {
    runs[1].store.ledger.limitBytes = 0; // The others do not know yet.
    return burst(runs[2], runs);
  });
  t.same([...outcomes], ['2 reported, 2 held']);
});

t.test(
  'a member that lacks the capability for batches is sent none, and still takes its share',
  async (t) => {
    const methods = new Set();
    const outcomes = await inPoolOfThree(t, (...runs) => {
      const { member, dispatcher } = runs[1];
      member.capabilities.delete('batched-writes');
      const dispatch = dispatcher.dispatch.bind(dispatcher);
      dispatcher.dispatch = (...args) => (methods.add(args[1]), dispatch(...args));
      return burst(runs[2], runs);
    });
    t.same([...outcomes], ['2 reported, 2 held']);
    t.same([...methods].filter((method) => /^(write|keep)/.test(method)).sort(), ['keep', 'write']);
  },
);

function increment({ pool }) {
  const decide = (current) => {
    const result = Number(Buffer.from(current?.value ?? '0')) + 1;
    return { result, change: { kind: 'set', value: Buffer.from(String(result)), expiresAt: 'kept' } };
  };
  return pool.update(
    KEY,
    { needsValue: true, decide },
    { mode: 'pinned', copies: 2, requiresAllCopies: false },
  );
}

for (const [fate, befall] of Object.entries({ lives: () => {}, dies: crash })) {
  t.test(`an increment whose answer is lost counts once, if its primary ${fate}`, async (t) => {
    const outcome = await inPoolOfThree(t, async (primary, second, writer) => {
      const results = [];
      loseAnswer(writer, 'update', async () => {
        await befall(primary);
        results.push(await increment(second));
      });
      results.unshift(await increment(writer));
      return { results, holds: await heldBy(writer) };
    });
    t.same(outcome, { results: [1, 2], holds: '2' });
  });
}
