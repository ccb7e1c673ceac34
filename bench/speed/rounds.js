import { randomBytes } from 'node:crypto';
import { inParallel, KiB } from '../../test/support/nodes.js';

export const VALUE = randomBytes(KiB);
export const KEYS = Array.from({ length: 10_000 }, (_, number) => `bench:key:${number}`);

/** For a measurement that takes minutes. */
export const ONCE = { rounds: 1, warmUp: false };

/** Runs `{ name: measure }` in turn, round after round, and returns `{ name: samples }`. */
export async function interleave(contenders, { rounds = 7, warmUp = true } = {}) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = -Number(warmUp); round < rounds; round++) {
    for (const [name, measure] of Object.entries(contenders)) {
      const sample = await measure();
      if (round >= 0) samples[name].push(sample);
    }
  }
  return samples;
}

export async function millisecondsOf(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** Thousands of calls a second. */
export async function rateOf(call, { calls, inFlight, keys = KEYS }) {
  const work = () => inParallel(calls, inFlight, (number) => call(keys[number % keys.length]));
  return calls / (await millisecondsOf(work));
}

export function checkValue(value) {
  if (!VALUE.equals(value)) throw new Error('A contender did not give the value back.');
}
