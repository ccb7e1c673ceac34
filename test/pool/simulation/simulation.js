// One run: a pool of 2 to 7 members, clients at work, and a few episodes of faults. Then everything is checked.
import { KiB, MiB } from '../../../src/base/units.ts';
import { CAPABILITIES } from '../../../src/p2p/rpc/capabilities.ts';
import { HEARTBEAT_MS } from '../../../src/pool/pool.ts';
import { auditAgreement, auditLimits, auditStores, Broken } from './audits.js';
import { faultOfCall } from './call-sizes.js';
import { check } from './checker.js';
import { Clients } from './clients.js';
import { FAULTS, faultWeightsFor, skewFor } from './faults.js';
import { FIRST_RELEASE } from './first-release.js';
import { Lan } from './lan.js';
import { Machine } from './machine.js';
import { Record } from './record.js';
import { traitsFor } from './traits.js';
import { Dice, World } from './world.js';

const NAMES = 'ABCDEFGHIJKLMNOP';
const CLIENTS = 4;
const REPAIR_TIMEOUT_MS = 60_000;
const COLLECTION_MS = 30_000;

export class Simulation {
  world = new World();
  record = new Record(this.world);
  problems = [];
  #isBusy = false;
  #notedAt = 0;

  /**
   * @param plant Given each run of a daemon, to put a bug in it.
   * @param traits Overrides some of the traits that the seed chooses.
   */
  constructor(seed, { plant, trace, traits: given } = {}) {
    const dice = (this.dice = new Dice(seed));
    const traits = traitsFor(dice, given);
    Object.assign(this, { plant, trace, traits });
    const report = (problem) => problem && this.problems.push(problem);
    this.lan = new Lan(this.world, dice, {
      ...traits,
      onBug: (error) => report(error.stack),
      onCall: (call) => report(faultOfCall(call)),
      onOverflow: ({ run, peer }) => report(`The write buffer from ${run.boot} to ${peer.boot} overflowed.`),
    });
    this.clients = new Clients(this.world, dice, this.lan, traits);
  }

  /** Returns what was wrong, if anything. */
  async run() {
    try {
      await this.world.run(() => this.#play());
    } catch (error) {
      this.problems.push(error instanceof Broken ? error.message : error.stack);
    }
    const names = this.lan.machines.map(({ name }) => name);
    return [...check(this.clients, this.record, names, this.traits.isTight), ...this.problems];
  }

  runs() {
    return this.lan.machines.flatMap(({ run }) => run ?? []);
  }

  addMachine() {
    const { dice, lan, traits } = this;
    const limitBytes = dice.pick(traits.isShortOfMemory ? [1, 1, 2] : [64, 64, 256]) * MiB;
    const machine = new Machine(lan, NAMES[lan.machines.length], { limitBytes, skewMs: skewFor(dice) });
    for (const writer of traits.hasAllowances ? NAMES.replace(machine.name, '') : '')
      machine.allowances.set(writer, dice.pick([0, 400, 2 * KiB, 16 * KiB, 600 * KiB]));
    machine.isListed = true;
    lan.machines.push(machine);
    return machine;
  }

  start(machine) {
    // The second machine of a mixed pool may change its release whenever it starts.
    if (this.traits.isMixed && machine.name === 'B')
      machine.capabilities = this.dice.pick([FIRST_RELEASE, FIRST_RELEASE, [], CAPABILITIES]);
    const onWarning = (message) => /do not agree/.test(message) || this.problems.push(message);
    this.#note(`${machine.start({ plant: this.plant, onWarning }).boot} starts`);
  }

  isFullyLinked() {
    const runs = this.runs();
    return runs.every((a) => a.state === 'running' && runs.every((b) => a === b || this.lan.areLinked(a, b)));
  }

  #note(text) {
    this.#notedAt = this.world.time;
    this.trace?.(`${this.world.time} ms: ${text}`);
  }

  async #play() {
    const { dice, world } = this;
    const machines = Array.from({ length: this.traits.members }, () => this.addMachine());
    for (const machine of machines) this.start(machine);
    await this.#untilCalm();
    for (let episodes = dice.between(1, 3); episodes > 0; episodes--) {
      this.#isBusy = true;
      const clients = Array.from({ length: CLIENTS }, () => this.#work());
      const victims = this.#chooseVictims();
      clients.push(this.#useNearCaches(victims));
      await world.sleep(dice.between(300, 1500));
      await this.#strike(victims);
      await world.sleep(dice.between(0, 1000));
      this.#isBusy = false;
      await Promise.all(clients);
      await this.#untilCalm();
      await auditAgreement(this.runs(), this.clients);
    }
    await world.sleep(COLLECTION_MS);
    await auditAgreement(this.runs(), this.clients);
    auditStores(this.runs(), this.clients.keys, this.traits.isTight);
  }

  /** A client does not wait long for a slow call, as an application with many under way would not. */
  async #work() {
    const { dice, world, clients } = this;
    const calls = [];
    for (let since = world.time, faults = 0; this.#isBusy;) {
      if (this.runs().length > 0 && clients.history.underWay < 32) calls.push(clients.act(this.runs()));
      // Most happens just as things change, so the clients are busiest then.
      const links = this.runs().reduce(
        (sum, { ends, state }) => sum + ends.size + (state === 'frozen') * 100,
        0,
      );
      if (links !== faults) [since, faults] = [world.time, links];
      await world.sleep(
        dice.between(1, world.time - since < 400 ? 60 : world.time - since < 2000 ? 200 : 1500),
      );
    }
    await Promise.all(calls);
  }

  /** Clients on the victims' machines and on one other read the hot keys, mostly while the members' links change. */
  async #useNearCaches(victims) {
    const { dice, world, clients } = this;
    if (!this.traits.hasNearCaches) return;
    const machines = [...victims, dice.pick(this.runs()).machine];
    const calls = [];
    for (const since = world.time; this.#isBusy; await world.sleep(dice.between(20, 160))) {
      const changedAt = Math.max(since, this.#notedAt, ...this.runs().map((run) => run.linksChangedAt));
      if (world.time - changedAt > 1600) continue;
      calls.push(
        ...clients.readHotKeys(machines.filter(({ capabilities }) => capabilities === CAPABILITIES)),
      );
    }
    await Promise.all(calls);
  }

  #chooseVictims() {
    const { dice } = this;
    const machines = this.runs().map(({ machine }) => machine);
    const count = this.#isLoadDue ? 1 : Math.min(machines.length, dice.weighted({ 1: 6, 2: 3, 3: 1 }));
    return Array.from({ length: count }, () => machines.splice(dice.between(0, machines.length - 1), 1)[0]);
  }

  get #isLoadDue() {
    return this.traits.hasLoad && !this.record.episodes.some(({ faults }) => faults.includes('load'));
  }

  async #strike(victims) {
    const { dice, world } = this;
    const [size, count] = [this.runs().length, victims.length];
    const weights = { ...(this.traits.faultWeights ?? faultWeightsFor(size, count)) };
    const faults = victims.map(async (machine, at) => {
      const name = this.#isLoadDue ? 'load' : dice.weighted(weights);
      // Only one split and one join can be under way at a time.
      if (name === 'split' || name === 'join') Object.assign(weights, { [name]: 0, flap: weights.flap ?? 1 });
      this.record.episode.faults.push(name);
      if (at > 0) await world.sleep(dice.pick([0, 50, 1000, 5000]) * dice.next());
      // A last burst, so that the fault finds calls under way.
      const burst = [machine.run, ...this.runs().slice(0, 3)].map((run) =>
        this.clients.race(run, this.runs()),
      );
      await world.sleep(dice.between(0, 4 * this.lan.usualDelayMs));
      this.#note(`${name} ${machine.name}`);
      await Promise.all([FAULTS[name](this, machine, count === 1), ...burst]);
      this.#note(`${name} ${machine.name} is over`);
    });
    await Promise.all(faults);
  }

  /** No client reads meanwhile, so it is the members themselves that rebuild the copies. */
  async #untilCalm() {
    const isRepaired = ({ pool }) =>
      pool.catchingUp === 0 && (this.traits.isTight || pool.underReplicated === 0);
    const isCalm = () => this.isFullyLinked() && this.runs().every(isRepaired);
    await this.world.sleep(HEARTBEAT_MS + 100); // What a member has to tell is told within a heartbeat.
    if (!(await this.world.until(isCalm, REPAIR_TIMEOUT_MS))) {
      const states = this.runs().map(
        ({ boot, pool }) => `${boot} lacks ${pool.underReplicated}, is behind on ${pool.catchingUp}`,
      );
      throw new Broken(`The pool did not repair itself by ${this.world.time} ms: ${states.join('; ')}.`);
    }
    auditLimits(this.runs());
    this.record.calm();
    this.#note('calm');
  }
}
