// What can go wrong. Each fault lasts a while, undoes itself, and notes in the record whom it kept from whom.
import { LinkLost } from '../../../src/p2p/rpc/network.ts';

const HOUR_MS = 3_600_000;

/** Ends a separation once every running member has its links back. */
async function endWhenLinked(sim, separation) {
  await sim.world.until(() => sim.isFullyLinked(), 120_000, 50);
  separation.until = sim.world.time;
}

async function stayDown(sim, machine) {
  await sim.world.sleep(sim.dice.weighted({ 1: 1, 300: 1, 3000: 2, 9000: 1 }) * (1 + sim.dice.next()));
  sim.start(machine);
}

/** Returns whether all was handed off. */
async function drain(sim, run) {
  for (; ; await sim.world.sleep(50)) {
    const state = await run.serve((pool) => pool.drain.step());
    if (state === 'crashed' || state.isDone) return state.heirs > 0 && state.leftBytes === 0;
  }
}

export const FAULTS = {
  async crash(sim, machine) {
    sim.record.crash(machine.run);
    machine.crash();
    await stayDown(sim, machine);
  },

  /** SIGSTOP or a closed lid. The others lose it, and it must catch up before it answers. */
  async freeze(sim, { run }) {
    const separation = sim.record.separate((a, b) => a !== run.name && b === run.name);
    await run.freeze(
      sim.dice.pick([1500, 3500, 4500, 8000, 40_000]) * (1 + sim.dice.next() / 4),
      sim.dice.chance(0.5),
    );
    await endWhenLinked(sim, separation);
  },

  async split(sim, machine) {
    const others = sim.runs().filter(() => sim.dice.chance(0.3));
    const island = [machine.name, ...others.map(({ name }) => name)];
    const separation = sim.record.separate((a, b) => island.includes(a) !== island.includes(b));
    sim.lan.split(island);
    await sim.world.sleep(sim.dice.pick([1000, 4000, 7000, 12_000]) * (1 + sim.dice.next() / 4));
    sim.lan.split([]);
    await endWhenLinked(sim, separation);
  },

  /** One link breaks, while both of its members keep their others. On its own, that keeps nobody from anybody. */
  async flap(sim, { run }, isAlone) {
    const other = sim.dice.pick(sim.runs().filter((candidate) => candidate !== run));
    if (!other) return;
    const pair = [run.name, other.name];
    const separation = sim.record.separate(
      (a, b) => !isAlone && a !== b && (pair.includes(a) || pair.includes(b)),
    );
    sim.lan.flap(run, other, sim.dice.between(0, 1500));
    await sim.world.sleep(2000);
    await endWhenLinked(sim, separation);
  },

  /** Writes take effect and their answers are lost, which the other faults bring about only by luck. */
  async deafen(sim, { run }) {
    const { network, clock } = run.pool.context;
    const { call } = network;
    network.call = async (to, method, args, options) => {
      const result = await call(to, method, args, options);
      if (!method.startsWith('write') || args.isRetry) return result;
      await clock.sleep(20 * sim.lan.usualDelayMs);
      throw new LinkLost(to);
    };
    await Promise.all([1, 2, 3].map(() => sim.clients.race(run, sim.runs())));
    network.call = call;
  },

  /** `node stop`, which is called off if it would lose data, and a start some time later. */
  async restart(sim, machine, isAlone) {
    const { run } = machine;
    if (!(await drain(sim, run))) return void run.act(() => run.pool.drain.cancel());
    if (isAlone) sim.record.handOver(run);
    else sim.record.crash(run);
    machine.crash();
    await stayDown(sim, machine);
  },

  async join(sim) {
    const machine = sim.addMachine();
    const separation = sim.record.separate((a, b) => a === machine.name && b !== a);
    sim.start(machine);
    await endWhenLinked(sim, separation);
  },

  async leave(sim, machine) {
    const { run } = machine;
    if (!(await drain(sim, run))) return void run.act(() => run.pool.drain.cancel());
    sim.record.handOver(run);
    machine.isListed = false;
    machine.crash();
  },

  /** The machine runs short of memory, and the node offers less for a while. */
  async squeeze(sim, { run }) {
    const { ledger } = run.store;
    run.act(() => run.pool.offer(Math.floor(ledger.usedBytes * sim.dice.next())));
    await sim.world.sleep(sim.dice.between(1000, 6000));
    run.act(() => run.pool.offer(ledger.capacityBytes));
  },
};

export function skewFor(dice) {
  return dice.pick([0, 0, dice.between(-300, 300), HOUR_MS, -HOUR_MS, dice.between(-HOUR_MS, HOUR_MS)]);
}
