// A link between two members. It has the real budgets, a finite bandwidth and a finite write buffer.
import { codeOf, errorFromWire } from '../../../src/base/errors.ts';
import { MiB } from '../../../src/base/units.ts';
import { budgetsFor, costOf } from '../../../src/p2p/rpc/budget.ts';
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { decode, encode } from '../../../src/protocol/msgpack.ts';

/** It is a little more than the budgets of both sides add up to, so that a small load can overflow it without them. */
const WRITE_BUFFER_BYTES = 24 * MiB;

const encoded = (message) => Buffer.from(encode(message));

/** One side of a link. The two sides come up, and find out that the link is gone, at different times. */
export class End {
  isUp = false;
  isOver = false;
  heardAt = 0;
  #calls = new Set();
  #budgets = { control: budgetsFor('control'), bulk: budgetsFor('bulk') };
  /** What is on its way to the other side, in order for each channel. */
  #queues = { control: [], bulk: [] };
  /** When each channel will have transmitted all that it has been given. */
  #idleAt = { control: 0, bulk: 0 };
  #bufferedBytes = 0;

  constructor(lan, run, peer) {
    Object.assign(this, { lan, run, peer });
  }

  open() {
    if (this.isOver) return;
    this.isUp = true;
    this.heardAt = this.run.clock.elapsed();
    this.run.ends.set(this.peer.name, this);
    this.run.refusedBy.delete(this.peer.name);
    this.run.linksChangedAt = this.lan.world.time;
    this.run.listener.linked(this.peer.name);
  }

  close(cause = 'dropped') {
    if (this.isOver) return;
    this.isOver = true;
    for (const budget of Object.values(this.#budgets).flatMap(Object.values)) budget.clear();
    if (this.isUp && this.run.state !== 'ended') {
      this.run.ends.delete(this.peer.name);
      this.run.linksChangedAt = this.lan.world.time;
      this.run.listener.unlinked(this.peer.name, cause);
      for (const reject of this.#calls) reject(new LinkLost(this.peer.name));
    }
    this.isUp = false;
    // A reset overtakes whatever had not left yet.
    for (const queue of Object.values(this.#queues)) queue.length = this.lan.dice.between(0, queue.length);
    this.send('control', 0, () => this.other.close());
    if (this.run.state !== 'ended') this.lan.redial(this.run, this.peer.machine);
  }

  /** A call waits for its budget, so a later call with another channel or budget can overtake it. */
  call(method, args, options = {}) {
    const { channel = 'control' } = options;
    const request = encoded(args);
    const budget = this.#budgets[channel][options.budget ?? 'leaf'];
    const cost = costOf(request.length, options);
    return new Promise((resolve, reject) => {
      this.#calls.add(reject);
      const reply = (bytes, settle) => {
        if (!this.other.isUp) return;
        this.lan.onCall?.({ method, options, requestBytes: request.length, replyBytes: bytes });
        this.other.send(channel, bytes, () => {
          this.#calls.delete(reject);
          budget?.release(cost);
          settle();
        });
      };
      const succeed = (result) => {
        const bytes = encoded(result);
        reply(bytes.length, () => resolve(decode(bytes)));
      };
      const fail = (error) => {
        if (!codeOf(error)) this.lan.onBug(error);
        reply(error.message.length, () => reject(errorFromWire(codeOf(error), error.message)));
      };
      const start = () =>
        this.send(channel, request.length, () => {
          try {
            const result = this.peer.dispatcher.dispatch(this.run.name, method, decode(request));
            if (result instanceof Promise) result.then(succeed, fail);
            else succeed(result);
          } catch (error) {
            fail(error);
          }
        });
      if (!budget || budget.tryTake(cost)) start();
      else budget.wait(cost, start);
    });
  }

  /** While both channels have something to transmit, each gets half of the bandwidth. */
  send(channel, bytes, action) {
    const { lan } = this;
    if ((this.#bufferedBytes += bytes) > WRITE_BUFFER_BYTES && !this.isOver) {
      lan.onOverflow?.(this);
      return this.close();
    }
    const startsAt = Math.max(lan.world.time, this.#idleAt[channel]);
    const isShared = this.#idleAt[channel === 'bulk' ? 'control' : 'bulk'] > startsAt;
    this.#idleAt[channel] = startsAt + ((isShared ? 2 : 1) * bytes) / lan.bytesPerMs;
    const dueAt = Math.floor(this.#idleAt[channel]) + lan.delayMs();
    if (this.#queues[channel].push({ action, bytes, dueAt }) === 1) this.#deliver(channel);
  }

  #deliver(channel) {
    const { lan, other } = this;
    const queue = this.#queues[channel];
    const [message] = queue;
    if (!message || other.isOver) return;
    // A machine that goes to sleep keeps what it had not yet transmitted.
    const isBlocked = () =>
      this.run.machine.isAsleep || !lan.connects(this.run, this.peer) || (channel === 'bulk' && !other.isUp);
    lan.world.after(isBlocked() ? 200 : Math.max(0, message.dueAt - lan.world.time), () => {
      if (queue[0] !== message) return;
      if (!isBlocked() && message.dueAt <= lan.world.time) {
        this.#bufferedBytes -= queue.shift().bytes;
        this.peer.act(() => {
          if (other.isOver) return;
          other.heardAt = this.peer.clock.elapsed();
          message.action();
        });
      }
      this.#deliver(channel);
    });
  }
}
