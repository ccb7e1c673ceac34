// All the clients of one run, and the keys that they use.
import { keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { Accumulators } from './accumulators.js';
import { History } from './history.js';
import { Registers } from './registers.js';

/** Keys that share a few partitions, so that their operations meet. */
const keysOf = (prefix) =>
  Array.from({ length: 4000 }, (_, number) => `${prefix}${number}`).filter(
    (key) => partitionOf(keyRef(key)) < 8,
  );
const [REGISTER_KEYS, ACCUMULATOR_KEYS] = [keysOf('k'), keysOf('a')];
const HOT_REGISTERS = 3;

export class Clients {
  constructor(world, dice, lan, traits) {
    Object.assign(this, { world, dice, lan, traits, history: new History(world) });
    const keys = REGISTER_KEYS.slice(0, traits.isTight ? 24 : dice.between(3, 16));
    this.registers = new Registers(this.history, dice, keys, traits);
    this.accumulators = new Accumulators(this.history, dice, ACCUMULATOR_KEYS, traits);
    this.history.onAcknowledged = ({ key }) => this.#probe(key);
  }

  get keys() {
    return [...this.registers.keys, ...this.accumulators.all.map(({ key }) => key)];
  }

  /** Does one thing through one of these runs. */
  act(runs) {
    const { dice } = this;
    return this.traits.hasAccumulators && dice.chance(0.4)
      ? this.accumulators.act(dice.pick(runs), runs)
      : this.registers.act(runs);
  }

  /** Starts writes through `run` and through others, which contend for their keys. */
  race(run, runs) {
    const adders = this.traits.hasAccumulators ? [run, this.dice.pick(runs)] : [];
    const added = adders.map((adder) => this.accumulators.act(adder, runs, 'add'));
    return Promise.all([this.registers.race(run, runs), ...added]);
  }

  /** The client on each of these machines renews its lease if that is due, and reads the hot keys. */
  readHotKeys(machines) {
    const { history } = this;
    const keys = [...this.registers.keys.slice(0, HOT_REGISTERS), ...this.accumulators.keys];
    return machines.flatMap(({ nearCache, run, isAsleep }) => {
      if (isAsleep) return [];
      const read = (key) => {
        const entry = nearCache.find(key);
        if (entry) return history.noteHit(key, entry);
        if (!run || run.keysBeingFilled.has(key)) return undefined;
        run.keysBeingFilled.add(key);
        const fill = () => nearCache.fill(run, key, history);
        return history.read(run, key, fill).then(() => run.keysBeingFilled.delete(key));
      };
      return [nearCache.renew(), ...keys.map(read)].filter(Boolean);
    });
  }

  /** A stale copy is most likely to show just as a write is acknowledged, so near caches and replicas are read then. */
  #probe(key) {
    const ref = keyRef(key);
    for (const { nearCache, run } of this.lan.machines) {
      const entry = nearCache.find(key);
      if (entry) this.history.noteHit(key, entry);
      const isReplica =
        run?.state === 'running' &&
        run.pool.context.view.primaryOf(partitionOf(ref)) !== run.name &&
        run.store.entries.peek(ref)?.kind === 'value';
      if (isReplica && this.dice.chance(0.5)) void this.history.read(run, key);
    }
  }
}
