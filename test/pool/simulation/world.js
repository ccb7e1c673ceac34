// Time and chance for a simulation. Nothing else may decide what happens, so a seed replays a run exactly.
import { setImmediate as microtasksDone } from 'node:timers/promises';
import { avalanche } from '../../../src/protocol/ref.ts';

export class Dice {
  constructor(seed) {
    this.state = avalanche(seed);
  }

  /** From 0 up to 1. */
  next = () => avalanche((this.state = (this.state + 0x9e3779b9) | 0)) / 2 ** 32;

  /** Both ends are included. */
  between(least, most) {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }

  /** A name from `{ name: weight }`. */
  weighted(weights) {
    const entries = Object.entries(weights);
    let ticket = this.next() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (ticket -= weight) < 0)[0];
  }
}

export class World {
  /** Whole milliseconds since the run began. */
  time = 0;
  /** The events to come, by their time. */
  #events = new Map();
  #times = [];

  after(ms, action) {
    const at = this.time + Math.ceil(ms);
    if (this.#events.get(at)?.push(action)) return;
    this.#events.set(at, [action]);
    // Latest first. Most events are soon, so the search is short.
    let replicate = this.#times.length;
    while (replicate > 0 && this.#times[replicate - 1] < at) replicate--;
    this.#times.splice(replicate, 0, at);
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Polls until `check` holds, and says whether it did in time. */
  async until(check, timeoutMs, everyMs = 250) {
    for (const deadline = this.time + timeoutMs; !check(); await this.sleep(everyMs)) {
      if (this.time >= deadline) return false;
    }
    return true;
  }

  /** Plays events until the task ends. The promises that an event settles run before the next event. */
  async run(task) {
    let isOver = false;
    const result = task().finally(() => (isOver = true));
    result.catch(() => {});
    for (await microtasksDone(); !isOver;) {
      if (this.#times.length === 0) throw new Error('Nothing is left to happen, and the run has not ended.');
      this.time = this.#times.at(-1);
      for (const action of this.#events.get(this.time)) {
        action();
        await microtasksDone();
      }
      this.#events.delete(this.#times.splice(this.#times.lastIndexOf(this.time), 1)[0]);
    }
    return result;
  }
}
