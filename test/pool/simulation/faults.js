// What can go wrong. Each fault lasts a while, undoes itself, and notes in the record whom it kept from whom.
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { intercept, isFirstAttempt } from './intercept.js';
import { applyLoad } from './load.js';

const HOUR_MS = 3_600_000;
const MOST_MEMBERS = 7;
/** No member leaves for good from a pool this small, whose keys may have three copies. */
const FEWEST_AFTER_LEAVING = 3;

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

/** Starts writes, and resolves just as the run sends a copy, which is the worst moment for a fault. */
async function untilReplicating(sim, run) {
  let restore;
  const isSending = new Promise((resolve) => {
    restore = intercept(run, ({ method }) => void (/^(changeBatch|keep)/.test(method) && resolve()));
  });
  await Promise.race([isSending, Promise.all([1, 2].map(() => sim.clients.race(run, sim.runs())))]);
  restore();
}

export const FAULTS = {
  async crash(sim, machine, isAlone) {
    if (isAlone && sim.dice.chance(0.3)) await untilReplicating(sim, machine.run);
    sim.record.crash(machine.run);
    machine.crash();
    await stayDown(sim, machine);
  },

  /** SIGSTOP or a closed lid. The others lose it, and it must catch up before it answers. */
  async freeze(sim, { run }, isAlone) {
    if (isAlone && sim.dice.chance(0.6)) await untilReplicating(sim, run);
    const separation = sim.record.separate((a, b) => a !== run.name && b === run.name);
    sim.record.absent(run);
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
    sim.record.split();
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
    if (!isAlone) sim.record.split();
    sim.record.flap(pair);
    sim.lan.flap(run, other, sim.dice.between(0, 1500));
    await sim.world.sleep(2000);
    await endWhenLinked(sim, separation);
  },

  /** Writes take effect and their answers are lost, which the other faults bring about only by luck. */
  async deafen(sim, { run }) {
    const loseAnswer = async ({ to, send }) => {
      await send();
      await run.clock.sleep(20 * sim.lan.usualDelayMs);
      throw new LinkLost(to);
    };
    const restore = intercept(run, (call) => (isFirstAttempt(run, call) ? loseAnswer(call) : undefined));
    await Promise.all([1, 2, 3].map(() => sim.clients.race(run, sim.runs())));
    restore();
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
    sim.record.squeeze();
    run.act(() => run.pool.offer(Math.floor(ledger.usedBytes * sim.dice.next())));
    await sim.world.sleep(sim.dice.between(1000, 6000));
    run.act(() => run.pool.offer(ledger.capacityBytes));
  },

  /** The machine's user lowers another member's allowance for a while. */
  async ration(sim, { name, run, allowances }) {
    const { name: writer } = sim.dice.pick(sim.lan.machines.filter((machine) => machine.name !== name));
    const before = allowances.get(writer) ?? Infinity;
    const allow = (bytes) => run.act(() => (allowances.set(writer, bytes), run.pool.limitsChanged()));
    sim.record.squeeze();
    allow(Math.floor(run.store.ledger.accountOf(writer).usedBytes * sim.dice.next()));
    await sim.world.sleep(sim.dice.between(1000, 6000));
    allow(before);
  },

  /** It is no fault, and so it excuses nothing. */
  async load(sim, { run }) {
    const primary = sim.dice.pick(sim.runs().filter((other) => other !== run));
    sim.problems.push(...(await applyLoad(sim.lan, run, primary)));
  },
};

/** How likely each fault is, in a pool of `size` members that is about to have `count` faults at once. */
export function faultWeightsFor(size, count) {
  const weights = { crash: 4, freeze: 3, split: 3, flap: 1, deafen: 1, restart: 2, squeeze: 1, ration: 1 };
  if (size === 2) weights.flap = 6;
  if (size < MOST_MEMBERS) weights.join = 1.5;
  if (size > FEWEST_AFTER_LEAVING && count === 1) weights.leave = 1;
  return weights;
}

export function skewFor(dice) {
  return dice.pick([0, 0, dice.between(-300, 300), HOUR_MS, -HOUR_MS, dice.between(-HOUR_MS, HOUR_MS)]);
}
