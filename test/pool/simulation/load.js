// Heavy load on one link. It must slow its callers down, and do nothing else.
import { KiB } from '../../../src/base/units.ts';
import { keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { isValueOf, PLAIN, valueOf } from './values.js';

const VALUE_BYTES = 250 * KiB;
const [VALUES, READS, WRITES] = [4, 130, 30];
const SINGLE = { ...PLAIN, copies: 1 };
/** The longest that a small call may take, beyond the delays of the network. The bulk takes over 5 s at 50 Mbit/s. */
const SMALL_CALL_MS = 500;

/** Returns unused keys whose primary is `primary`. */
function keysAt(primary, count) {
  const { view } = primary.pool.context;
  const keys = [];
  for (let number = 0; keys.length < count; number++) {
    const ref = keyRef(`load ${number}`);
    if (view.primaryOf(partitionOf(ref)) === primary.name) keys.push(ref);
  }
  return keys;
}

/** Clients of `caller` ask `primary` for many large values at once, with small calls beside them. Returns what failed. */
export async function applyLoad(lan, caller, primary) {
  const { world } = lan;
  const problems = [];
  const attempt = (what, call) =>
    caller.serve(call).catch((error) => void problems.push(`Under load, ${what} failed: ${error.message}`));
  const [small, counter, ...keys] = keysAt(primary, 2 + 2 * VALUES);
  const put = (number) =>
    attempt('a set', (pool) => pool.put(keys[number], valueOf({ number, size: VALUE_BYTES }), SINGLE));
  const get = (number) =>
    attempt('a get', async (pool) => {
      const value = await pool.get(keys[number]);
      const bytes = value && Buffer.from(value.buffer, value.byteOffset, value.length);
      if (!bytes || !isValueOf(bytes, { number, size: VALUE_BYTES }))
        problems.push('Under load, a get missed its value.');
    });
  for (let number = 0; number < VALUES; number++) await put(number);

  const startedAt = world.time;
  let isLoaded = true;
  const bulk = Promise.all([
    ...Array.from({ length: READS }, (_, at) => get(at % VALUES)),
    ...Array.from({ length: WRITES }, (_, at) => put(VALUES + (at % VALUES))),
  ]).then(() => (isLoaded = false));

  // A member of the first release cannot say how large a value is, so every read from it counts as bulk.
  const isTimed = lan.machines.every(({ run }) => !run || run.member.capabilities.has('batched-operations'));
  const timed = async (what, call) => {
    const [since, delayedBefore] = [world.time, lan.longDelaysMs];
    const result = await attempt(what, call);
    const limitMs = SMALL_CALL_MS + 8 * lan.usualDelayMs + Math.min(1000, lan.longDelaysMs - delayedBefore);
    if (isTimed && world.time - since > limitMs)
      problems.push(`Under load, ${what} took ${world.time - since} ms.`);
    return result;
  };
  const increment = { action: 'increment', operand: Buffer.from('1') };
  for (let count = 1; isLoaded; count++, await world.sleep(50)) {
    await timed('a small set', (pool) => pool.put(small, Buffer.from('small'), PLAIN));
    if (!(await timed('a small get', (pool) => pool.get(small))))
      problems.push('Under load, a small get missed its value.');
    const { result = [] } =
      (await timed('an increment', (pool) => pool.modify(counter, increment, SINGLE))) ?? {};
    if (Buffer.from(result).toString() !== String(count))
      problems.push(`Under load, increment ${count} gave ${Buffer.from(result)}.`);
  }
  await bulk;
  if (lan.machines.some(({ run }) => run?.linksChangedAt >= startedAt))
    problems.unshift('Under load, a link broke.');
  await Promise.all([small, counter, ...keys].map((ref) => attempt('a delete', (pool) => pool.delete(ref))));
  return problems;
}
