// What the tests of faults share: callers that keep writing, frozen members, and waiting for repair.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './nodes.js';

const MAX_LOAD_WRITES = 200_000;
const MAX_LOAD_MS = 120_000;
const WRITERS_PER_NODE = 3;
const KEYS_PER_LANE = 300;

/** Callers that write, overwrite and read back keys of their own through these nodes, until `stop`. */
export class Load {
  /** The last acknowledged value of each key. */
  acknowledged = new Map();
  errors = [];
  #writes = 0;
  #deadline = performance.now() + MAX_LOAD_MS;
  #writers;

  constructor(t, nodes) {
    this.#writers = nodes.flatMap((node) =>
      Array.from({ length: WRITERS_PER_NODE }, (_, writer) => this.#run(node, `load:${node.name}:${writer}`)),
    );
    t.teardown(() => this.stop());
  }

  /** Resolves once this many further writes have ended. */
  untilMore(count) {
    const goal = this.#writes + count;
    return until(`${count} more writes are made`, () => this.#writes >= goal, 60_000);
  }

  async stop() {
    this.#deadline = 0;
    await Promise.all(this.#writers);
  }

  /** The keys whose last acknowledged value this node does not give. */
  async lostOn(node) {
    const keys = [...this.acknowledged.keys()];
    const values = await textsOf(node, keys);
    return keys.filter((key, at) => values[at] !== this.acknowledged.get(key));
  }

  async #run({ cloud }, prefix) {
    for (let turn = 0; this.#writes < MAX_LOAD_WRITES && performance.now() < this.#deadline; turn++) {
      const [key, value] = [`${prefix}:${turn % KEYS_PER_LANE}`, `turn ${turn}`.padEnd(200)];
      try {
        await cloud.set(key, value);
        this.acknowledged.set(key, value);
        if (String(await cloud.get(key)) !== value) this.errors.push(`${key} did not read back`);
      } catch (error) {
        this.errors.push(`${error.code}: ${error.message}`);
      }
      this.#writes++;
      await sleep(2); // It leaves the processor to the nodes.
    }
  }
}

/** Each key's value as text, or null. */
export function textsOf({ cloud }, keys) {
  return Promise.all(keys.map(async (key) => (await cloud.get(key))?.toString() ?? null));
}

/** The different values that these keys have on these nodes. */
export async function valuesOn(nodes, keys) {
  return [...new Set((await Promise.all(nodes.map((node) => textsOf(node, keys)))).flat())];
}

export function setAll({ cloud }, keys, value, options) {
  return Promise.all(keys.map((key) => cloud.set(key, value, options)));
}

export function deleteAll({ cloud }, keys) {
  return Promise.all(keys.map((key) => cloud.delete(key)));
}

/** Suspends a node, and returns the function that wakes it. */
export function freeze({ info: { pid } }) {
  process.kill(pid, 'SIGSTOP');
  return () => process.kill(pid, 'SIGCONT');
}

/** One field of `stats`, summed over the nodes. */
export async function total(nodes, field) {
  const all = await Promise.all(nodes.map(({ cloud }) => cloud.stats()));
  return all.reduce((sum, stats) => sum + stats[field], 0);
}

/** Resolves once these nodes see just each other and lack no copy. It reads no value. */
export function untilRepaired(nodes) {
  const isRepaired = async ({ cloud }) => {
    const { peers, underReplicated, catchingUp } = await cloud.stats();
    return peers === nodes.length - 1 && underReplicated === 0 && catchingUp === 0;
  };
  return until(
    `${nodes.map(({ name }) => name)} have repaired the pool`,
    async () => (await Promise.all(nodes.map(isRepaired))).every(Boolean),
    60_000,
  );
}

/** The nodes that hold a value, and the others. */
export async function byHolding(nodes, keyOrId) {
  const { holders } = await nodes[0].cloud.inspect(keyOrId);
  const holds = ({ name }) => holders.includes(name);
  return { holders: nodes.filter(holds), others: nodes.filter((node) => !holds(node)) };
}
