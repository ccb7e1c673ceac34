// What the benchmarks of a pool share.
import { randomBytes } from 'node:crypto';
import { inParallel, KiB, until } from '../test/support/nodes.js';

export const VALUE = randomBytes(KiB);
export const keyOf = (number) => `key:${number}`;

export function fill(node, count) {
  return inParallel(count, 64, (number) => node.cloud.set(keyOf(number), VALUE));
}

export async function readBack(node, count) {
  await inParallel(count, 64, async (number) => {
    if (!(await node.cloud.get(keyOf(number)))?.equals(VALUE)) throw new Error(`${keyOf(number)} was lost.`);
  });
}

/** Waits until these nodes are the only reachable ones, and between them hold two copies of each of `count` keys. */
export function untilRepaired(nodes, count) {
  const isRepaired = async () => {
    const all = await Promise.all(nodes.map(({ cloud }) => cloud.stats()));
    const isCalm = all.every(
      (stats) => stats.peers === nodes.length - 1 && stats.underReplicated + stats.catchingUp === 0,
    );
    return isCalm && all.reduce((sum, { keys }) => sum + keys, 0) === 2 * count;
  };
  return until('every key has two copies', isRepaired, 120_000);
}

export const secondsSince = (startedAt) => (performance.now() - startedAt) / 1000;
