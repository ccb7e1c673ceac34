import t from 'tap';
import { KiB } from '../../../src/base/units.ts';
import { keyRef } from '../../../src/protocol/ref.ts';
import { FIRST_RELEASE } from './first-release.js';
import { get, inPool, KEY, put } from './scenario.js';
import { PLAIN } from './values.js';

const ALL_HELD = ['2 reported, 2 held'];

/** Writes keys in one step, the contested one twice. Returns each write's copies, and how many members hold its key. */
async function burst(writer, runs) {
  const keys = [KEY, ...Array.from({ length: 200 }, (_, number) => keyRef(`key ${number}`)), KEY];
  const written = await Promise.all(keys.map((key) => writer.pool.put(key, Buffer.from('value'), PLAIN)));
  const holdersOf = (key) => runs.filter(({ store }) => store.entries.peek(key)).length;
  return [...new Set(written.map(({ ref, copies }) => `${copies} reported, ${holdersOf(ref)} held`))];
}

/** Returns a list that fills with the calls which bring these members writes or copies. */
function noteWrites(runs) {
  const methods = [];
  for (const { dispatcher } of runs) {
    const dispatch = dispatcher.dispatch.bind(dispatcher);
    dispatcher.dispatch = (from, method, args) => {
      if (/^(write|keep|change)/.test(method)) methods.push(method);
      return dispatch(from, method, args);
    };
  }
  return methods;
}

const distinct = (methods) => [...new Set(methods)].sort();

t.test('a burst of writes takes a call for each pair of primary and replica', (t) =>
  inPool(t, {}, async (...runs) => {
    const methods = noteWrites(runs);
    t.same(await burst(runs[2], runs), ALL_HELD);
    t.equal(methods.filter((method) => method === 'writeBatch').length, 4);
    t.same(distinct(methods), ['changeBatch', 'writeBatch']);
  }),
);

t.test('a spare copy that is refused in a batch goes to the next member', (t) =>
  inPool(t, {}, async (...runs) => {
    runs[1].store.ledger.limitBytes = 0; // The others do not know yet.
    t.same(await burst(runs[2], runs), ALL_HELD);
  }),
);

t.test('a member without capabilities is sent no batches, and still takes its share', (t) =>
  inPool(t, { capabilities: { 1: [] } }, async (...runs) => {
    const methods = noteWrites([runs[1]]);
    t.same(await burst(runs[2], runs), ALL_HELD);
    t.same(distinct(methods), ['keep', 'write']);
  }),
);

t.test('the batches of the first release are still handled', (t) =>
  inPool(t, { capabilities: { 2: FIRST_RELEASE } }, async (...runs) => {
    const methods = noteWrites(runs.slice(0, 2));
    t.same(await burst(runs[2], runs), ALL_HELD);
    t.same(distinct(methods), ['changeBatch', 'keepMany', 'writeMany']);
  }),
);

t.test('a callback that replaces a small value with a large one keeps off the control channel', (t) =>
  inPool(t, { capabilities: { 1: FIRST_RELEASE } }, async (primary, second, writer) => {
    await put(primary, 'small');
    await writer.pool.modify(KEY, { action: 'append', operand: Buffer.alloc(100 * KiB) }, PLAIN);
    t.equal((await get(second)).length, 5 + 100 * KiB);
  }),
);
