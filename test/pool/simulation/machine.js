// A simulated machine, and the runs of the real pool code on it.
import { CAPABILITIES } from '../../../src/p2p/rpc/capabilities.ts';
import { Pool } from '../../../src/pool/pool.ts';
import { Store } from '../../../src/store/store.ts';
import { Dice } from './world.js';

const EPOCH_MS = Date.UTC(2030, 0);

export class Machine {
  /** The daemon that runs on it, if one does. */
  run = undefined;
  isListed = false;
  #boots = 0;
  #clockOffset = undefined;

  constructor(lan, name, { limitBytes, skewMs, capabilities = CAPABILITIES }) {
    Object.assign(this, { lan, world: lan.world, name, limitBytes, skewMs, capabilities });
  }

  start({ plant, onWarning }) {
    const run = (this.run = new Run(this, `${this.name}#${++this.#boots}`));
    const { next: random } = new Dice(this.lan.dice.between(0, 2 ** 31));
    const { clock } = run;
    run.store = new Store({ limitBytes: this.limitBytes, allowanceOf: () => Infinity, clock, random });
    run.pool = new Pool({
      store: run.store,
      network: this.lan.attach(run),
      clock,
      clockOffset: { load: () => this.#clockOffset, save: (offsetMs) => (this.#clockOffset = offsetMs) },
      random,
      log: { info() {}, warn: (message) => onWarning(`${run.boot}: ${message}`) },
    });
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
  #postponed = [];
  #sleptMs = 0;
  #onEnd = new Set();

  constructor(machine, boot) {
    const { world, name, limitBytes, skewMs } = machine;
    const member = { id: name, name, limitBytes, boot, capabilities: new Set(machine.capabilities) };
    Object.assign(this, { machine, world, name, boot, member });
    const startedAt = world.time;
    this.clock = {
      now: () => EPOCH_MS + world.time + skewMs,
      elapsed: () => world.time - startedAt - this.#sleptMs,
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
    await this.world.sleep(ms);
    if (this.state === 'ended') return;
    this.state = 'running';
    if (isSleep) this.#sleptMs += ms;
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
