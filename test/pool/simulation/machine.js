// A simulated machine, and the runs of the real pool code on it.
import { CAPABILITIES } from '../../../src/p2p/rpc/capabilities.ts';
import { Pool } from '../../../src/pool/pool.ts';
import { Store } from '../../../src/store/store.ts';
import { asEarlierRelease } from './first-release.js';
import { CounterPublisher, NearCache } from './near-cache.js';
import { Dice } from './world.js';

const EPOCH_MS = Date.UTC(2030, 0);

export class Machine {
  /** The daemon that runs on it, if one does. */
  run = undefined;
  isListed = false;
  isAsleep = false;
  sleptMs = 0;
  /** How much of this machine's memory each other member may use. One that is not listed may use all of it. */
  allowances = new Map();
  nearCache = new NearCache(this);
  #boots = 0;
  #clockOffset = undefined;

  constructor(lan, name, { limitBytes, skewMs, capabilities = CAPABILITIES }) {
    Object.assign(this, { lan, world: lan.world, name, limitBytes, skewMs, capabilities });
    this.clock = {
      now: () => EPOCH_MS + this.world.time + skewMs,
      elapsed: () => this.world.time - this.sleptMs,
    };
  }

  start({ plant, onWarning }) {
    const run = (this.run = new Run(this, `${this.name}#${++this.#boots}`));
    const { next: random } = new Dice(this.lan.dice.between(0, 2 ** 31));
    const { clock } = run;
    const allowanceOf = (writer) => this.allowances.get(writer) ?? Infinity;
    const network = this.lan.attach(run);
    run.store = new Store({ limitBytes: this.limitBytes, allowanceOf, clock, random });
    run.pool = new Pool({
      store: run.store,
      network: this.capabilities === CAPABILITIES ? network : asEarlierRelease(network),
      clock,
      clockOffset: { load: () => this.#clockOffset, save: (offsetMs) => (this.#clockOffset = offsetMs) },
      random,
      log: { info() {}, warn: (message) => onWarning(`${run.boot}: ${message}`) },
    });
    run.publisher = new CounterPublisher(this, run.pool);
    plant?.(run);
    run.pool.start();
    run.every(1000, () => run.store.entries.sweep());
    return run;
  }

  crash() {
    const { run } = this;
    this.run = undefined;
    run.end();
    this.lan.detach(run);
  }
}

class Run {
  state = 'running';
  /** When it last gained or lost a link. */
  linksChangedAt = 0;
  /** The keys that its near cache has asked it for, and not yet received. */
  keysBeingFilled = new Set();
  #postponed = [];
  #onEnd = new Set();

  constructor(machine, boot) {
    const { world, name, limitBytes } = machine;
    const member = { id: name, name, limitBytes, boot, capabilities: new Set(machine.capabilities) };
    Object.assign(this, { machine, world, name, boot, member });
    const startedAt = machine.clock.elapsed();
    this.clock = {
      now: machine.clock.now,
      elapsed: () => machine.clock.elapsed() - startedAt,
      sleep: (ms) => new Promise((resolve) => this.after(ms, resolve)),
    };
  }

  /** Acts now, or once the process runs again, or never if it has ended. */
  act(action) {
    if (this.state === 'ended') return;
    if (this.state === 'frozen' || this.#postponed.length > 0) this.#postponed.push(action);
    else action();
  }

  after(ms, action) {
    this.world.after(ms, () => this.act(action));
  }

  every(ms, action) {
    this.after(ms, () => (action(), this.every(ms, action)));
  }

  /** With `isSleep` the machine is suspended, and its monotonic clock stands still. Otherwise it is a SIGSTOP. */
  async freeze(ms, isSleep) {
    this.state = 'frozen';
    this.machine.isAsleep = isSleep;
    await this.world.sleep(ms);
    this.machine.isAsleep = false;
    if (isSleep) this.machine.sleptMs += ms;
    if (this.state === 'ended') return;
    this.state = 'running';
    const resume = () => {
      if (this.state !== 'running' || this.#postponed.length === 0) return;
      this.#postponed.shift()();
      this.world.after(0, resume);
    };
    this.world.after(0, resume);
  }

  /** Calls the pool as a client on this machine would. Resolves with 'crashed' if the process ends first. */
  serve(call) {
    return new Promise((resolve, reject) => {
      if (this.state === 'ended') resolve('crashed');
      this.#onEnd.add(resolve);
      this.act(() =>
        (async () => call(this.pool))()
          .then(resolve, reject)
          .finally(() => this.#onEnd.delete(resolve)),
      );
    });
  }

  end() {
    this.state = 'ended';
    this.pool.stop();
    for (const resolve of this.#onEnd) resolve('crashed');
  }
}
