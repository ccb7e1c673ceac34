// Time and chance for a simulation. Nothing else may decide what happens, so a seed replays a run exactly.
import { avalanche } from '../../../src/protocol/ref.ts';

/** Node runs the pending promises after each immediate, so many events can share one turn of its event loop. */
const EVENTS_PER_TURN = 256;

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
  /** How many of the events of the present time have been played. */
  #played = 0;

  after(ms, action) {
    const at = this.time + Math.ceil(ms);
    if (this.#events.get(at)?.push(action)) return;
    this.#events.set(at, [action]);
    // Latest first. Most events are soon, so the search is short.
    let index = this.#times.length;
    while (index > 0 && this.#times[index - 1] < at) index--;
    this.#times.splice(index, 0, at);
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
  run(task) {
    return new Promise((resolve, reject) => {
      let isOver = false;
      const playNext = () => {
        try {
          if (!isOver) this.#playNext();
        } catch (error) {
          isOver = true;
          reject(error);
        }
      };
      const turn = () => {
        if (isOver) return;
        for (let count = 0; count < EVENTS_PER_TURN; count++) setImmediate(playNext);
        setImmediate(turn);
      };
      task()
        .finally(() => (isOver = true))
        .then(resolve, reject);
      turn();
    });
  }

  #playNext() {
    if (this.#played === this.#events.get(this.time)?.length) {
      this.#events.delete(this.#times.pop());
      this.#played = 0;
    }
    if (this.#times.length === 0) throw new Error('Nothing is left to happen, and the run has not ended.');
    this.time = this.#times.at(-1);
    this.#events.get(this.time)[this.#played++]();
  }
}
