// One run: a pool of 3 to 7 members, clients at work, and a few episodes of faults. Then everything is checked.
import { MiB } from '../../../src/base/units.ts';
import { copiesIn, decodeManifest, wholeOf } from '../../../src/pool/model/manifest.ts';
import { HEARTBEAT_MS } from '../../../src/pool/pool.ts';
import { idRef, keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { Checker, describe } from './checker.js';
import { Clients } from './clients.js';
import { FAULTS, skewFor } from './faults.js';
import { Lan } from './lan.js';
import { Machine } from './machine.js';
import { Record } from './record.js';
import { Dice, World } from './world.js';

const [FEWEST_MEMBERS, MOST_MEMBERS] = [3, 7];
const CLIENTS = 4;
const REPAIR_TIMEOUT_MS = 60_000;
const COLLECTION_MS = 30_000;

/** Keys that share a few partitions, so that their operations meet. */
const KEYS = Array.from({ length: 4000 }, (_, number) => `k${number}`).filter(
  (key) => partitionOf(keyRef(key)) < 8,
);

class Broken extends Error {}

export class Simulation {
  world = new World();
  record = new Record(this.world);
  problems = [];
  #isBusy = false;

  /** @param plant Given each run of a daemon, to put a bug in it. */
  constructor(seed, { plant, trace } = {}) {
    const dice = (this.dice = new Dice(seed));
    Object.assign(this, { plant, trace, isTight: dice.chance(0.1) });
    const onBug = (error) => this.problems.push(error.stack);
    this.lan = new Lan(this.world, dice, { usualDelayMs: dice.pick([1, 5, 30]), onBug });
    const keys = KEYS.slice(0, this.isTight ? 24 : dice.between(3, 16));
    this.clients = new Clients(this.world, dice, {
      keys,
      isTight: this.isTight,
      hasLargeValues: dice.chance(0.25),
    });
  }

  /** Returns what was wrong, if anything. */
  async run() {
    try {
      await this.world.run(() => this.#play());
    } catch (error) {
      this.problems.push(error instanceof Broken ? error.message : error.stack);
    }
    const checker = new Checker(
      this.record,
      this.lan.machines.map(({ name }) => name),
      this.isTight,
    );
    return [...checker.check(this.clients), ...this.problems];
  }

  runs() {
    return this.lan.machines.flatMap(({ run }) => run ?? []);
  }

  addMachine() {
    const { dice, lan } = this;
    const limitBytes = this.isTight ? dice.pick([MiB, MiB, 2 * MiB]) : dice.pick([64, 64, 256]) * MiB;
    const machine = new Machine(lan, 'ABCDEFGHIJKLMNOP'[lan.machines.length], {
      limitBytes,
      skewMs: skewFor(dice),
      // The fifth machine of a pool stands for another release, towards which the others must fall back.
      capabilities: lan.machines.length === 4 ? [] : undefined,
    });
    machine.isListed = true;
    lan.machines.push(machine);
    return machine;
  }

  start(machine) {
    const onWarning = (message) => /do not agree/.test(message) || this.problems.push(message);
    this.#note(`${machine.start({ plant: this.plant, onWarning }).boot} starts`);
  }

  isFullyLinked() {
    const runs = this.runs();
    return runs.every((a) => a.state === 'running' && runs.every((b) => a === b || this.lan.areLinked(a, b)));
  }

  #note(text) {
    this.trace?.(`${this.world.time} ms: ${text}`);
  }

  async #play() {
    const { dice, world } = this;
    const machines = Array.from({ length: dice.between(FEWEST_MEMBERS, MOST_MEMBERS) }, () =>
      this.addMachine(),
    );
    for (const machine of machines) this.start(machine);
    await this.#untilCalm();
    for (let episodes = dice.between(1, 3); episodes > 0; episodes--) {
      this.#isBusy = true;
      const clients = Array.from({ length: CLIENTS }, () => this.#work());
      await world.sleep(dice.between(300, 1500));
      await this.#strike();
      await world.sleep(dice.between(0, 1000));
      this.#isBusy = false;
      await Promise.all(clients);
      await this.#untilCalm();
      await this.#checkAgreement();
    }
    await world.sleep(COLLECTION_MS);
    await this.#checkAgreement();
    this.#checkTidy();
  }

  /** A client does not wait long for a slow call, as an application with many under way would not. */
  async #work() {
    const { dice, world, clients } = this;
    const calls = [];
    for (let since = world.time, faults = 0; this.#isBusy;) {
      if (this.runs().length > 0 && clients.underWay < 32) calls.push(clients.act(this.runs()));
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

  async #strike() {
    const { dice, world } = this;
    const size = this.runs().length;
    const count = Number(dice.weighted({ 1: 6, 2: 3, 3: 1 }));
    const weights = { crash: 4, freeze: 3, split: 3, flap: 1, deafen: 1, restart: 2, squeeze: 1 };
    if (size < MOST_MEMBERS) weights.join = 1.5;
    if (size > FEWEST_MEMBERS && count === 1) weights.leave = 1;
    const victims = this.runs().map(({ machine }) => machine);
    const faults = Array.from({ length: count }, async (_, at) => {
      const name = dice.weighted(weights);
      if (name === 'split' || name === 'join') delete weights[name];
      const [machine] = victims.splice(dice.between(0, victims.length - 1), 1);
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
    const isRepaired = ({ pool }) => pool.catchingUp === 0 && (this.isTight || pool.underReplicated === 0);
    const isCalm = () => this.isFullyLinked() && this.runs().every(isRepaired);
    await this.world.sleep(HEARTBEAT_MS + 100); // What a member has to tell is told within a heartbeat.
    if (!(await this.world.until(isCalm, REPAIR_TIMEOUT_MS))) {
      const states = this.runs().map(
        ({ boot, pool }) => `${boot} lacks ${pool.underReplicated}, is behind on ${pool.catchingUp}`,
      );
      throw new Broken(`The pool did not repair itself by ${this.world.time} ms: ${states.join('; ')}.`);
    }
    for (const { boot, store } of this.runs()) {
      if (store.ledger.usedBytes > store.ledger.capacityBytes)
        throw new Broken(`${boot} is over its memory.`);
    }
    this.record.calm();
    this.#note('calm');
  }

  async #checkAgreement() {
    const { clients, world } = this;
    await Promise.all(
      clients.keys.map(async (key) => {
        const reads = await Promise.all(this.runs().map((run) => clients.read(run, key)));
        const [seen, other] = [...new Map(reads.map((read) => [read.saw, read])).values()];
        const isFleeting = ({ saw }) => saw?.mode === 'cache' || saw?.ttlMs !== undefined;
        if (!other || isFleeting(seen) || isFleeting(other)) return;
        throw new Broken(`At ${world.time} ms, ${describe(seen)} and ${describe(other)} disagree.`);
      }),
    );
  }

  /** Long after the last fault, each member holds what is due and nothing else. */
  #checkTidy() {
    const runs = this.runs();
    for (const key of this.clients.keys) {
      const copies = runs.flatMap(({ store }) => store.entries.peek(keyRef(key)) ?? []);
      const [entry] = copies;
      if (entry?.kind === 'tombstone') throw new Broken(`The tombstone of ${key} was not collected.`);
      if (!entry) continue;
      const parts = runs.flatMap(({ name, store }) =>
        [...store.parts.all()].map((part) => ({ ...part, member: name })),
      );
      const manifest = entry.kind === 'manifest' && decodeManifest(entry.value);
      const counts = [[copies.length, entry.copies]];
      if (manifest)
        counts.push([
          copiesIn(
            wholeOf(manifest),
            parts.filter(({ valueId }) => valueId === manifest.valueId),
          ),
          manifest.copies,
        ]);
      for (const [count, due] of counts) {
        const isRight =
          count === due || (count < due && (entry.mode === 'cache' || (this.isTight && count > 0)));
        if (!isRight) throw new Broken(`${key} has ${count} copies, and should have ${due}.`);
      }
    }
    for (const { boot, store } of runs) {
      for (const { id, owner, valueId } of store.parts.all()) {
        const entries = runs.flatMap((run) => run.store.entries.peek(idRef(owner)) ?? []);
        const isListed = entries.some(
          ({ kind, value }) => kind === 'manifest' && decodeManifest(value).valueId === valueId,
        );
        if (!isListed) throw new Broken(`Part ${id} on ${boot} is an orphan.`);
      }
      const isEmpty = store.entries.table.count + store.parts.table.count === 0;
      if (isEmpty && store.ledger.usedBytes !== 0)
        throw new Broken(`${boot} holds nothing, and has room set aside.`);
    }
  }
}
