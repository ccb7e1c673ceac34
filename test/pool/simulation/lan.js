// The mesh as the pool sees it (src/p2p/rpc/network.ts), over a network that delays, splits and drops links.
import { codeOf, errorFromWire } from '../../../src/base/errors.ts';
import { MAX_SILENCE_MS } from '../../../src/p2p/links/link.ts';
import { Dispatcher } from '../../../src/p2p/rpc/dispatcher.ts';
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { decode, encode } from '../../../src/protocol/msgpack.ts';

const BEAT_MS = 500;

const overTheWire = (message) => {
  const bytes = Buffer.from(encode(message));
  return () => decode(bytes);
};

/** One side of a link. The two sides come up, and find out that the link is gone, at different times. */
class End {
  isUp = false;
  isOver = false;
  heardAt = 0;
  calls = new Set();
  /** What is on its way to the other side, in order for each channel. */
  queues = { control: [], bulk: [] };

  constructor(lan, run, peer) {
    Object.assign(this, { lan, run, peer });
  }

  open() {
    if (this.isOver) return;
    this.isUp = true;
    this.heardAt = this.run.clock.elapsed();
    this.run.ends.set(this.peer.name, this);
    this.run.refusedBy.delete(this.peer.name);
    this.run.listener.linked(this.peer.name);
  }

  close(cause = 'dropped') {
    if (this.isOver) return;
    this.isOver = true;
    if (this.isUp && this.run.state !== 'ended') {
      this.run.ends.delete(this.peer.name);
      this.run.listener.unlinked(this.peer.name, cause);
      for (const reject of this.calls) reject(new LinkLost(this.peer.name));
    }
    this.isUp = false;
    // A reset overtakes whatever had not left yet.
    for (const queue of Object.values(this.queues)) queue.length = this.lan.dice.between(0, queue.length);
    this.send('control', () => this.other.close());
    if (this.run.state !== 'ended') this.lan.redial(this.run, this.peer.machine);
  }

  call(method, args, { channel = 'control' } = {}) {
    return new Promise((resolve, reject) => {
      this.calls.add(reject);
      const settle = (action) =>
        this.other.isUp && this.other.send(channel, () => (this.calls.delete(reject), action()));
      const succeed = (result) => {
        const sent = overTheWire(result);
        settle(() => resolve(sent()));
      };
      const fail = (error) => {
        if (!codeOf(error)) this.lan.onBug(error);
        settle(() => reject(errorFromWire(codeOf(error), error.message)));
      };
      const sent = overTheWire(args);
      this.send(channel, () => {
        try {
          const result = this.peer.dispatcher.dispatch(this.run.name, method, sent());
          if (result instanceof Promise) result.then(succeed, fail);
          else succeed(result);
        } catch (error) {
          fail(error);
        }
      });
    });
  }

  send(channel, action) {
    const queue = this.queues[channel];
    queue.push({ action, dueAt: this.lan.world.time + this.lan.delayMs() });
    if (queue.length === 1) this.#deliver(channel);
  }

  #deliver(channel) {
    const { lan, other } = this;
    const queue = this.queues[channel];
    const [message] = queue;
    if (!message || other.isOver) return;
    const isBlocked = () => !lan.connects(this.run, this.peer) || (channel === 'bulk' && !other.isUp);
    lan.world.after(isBlocked() ? 200 : Math.max(0, message.dueAt - lan.world.time), () => {
      if (queue[0] !== message) return;
      if (!isBlocked())
        this.peer.act(
          (
            (arrived) => () =>
              other.isOver || arrived.action()
          )(queue.shift()),
        );
      this.#deliver(channel);
    });
  }
}

export class Lan {
  machines = [];
  /** The names on one side of a split. */
  #island = new Set();
  #noDialUntil = new Map();

  constructor(world, dice, { usualDelayMs, onBug }) {
    Object.assign(this, { world, dice, usualDelayMs, onBug });
  }

  delayMs() {
    return this.dice.chance(0.01) ? this.dice.between(20, 200) : this.dice.between(0, this.usualDelayMs);
  }

  connects(a, b) {
    return this.#island.has(a.name) === this.#island.has(b.name);
  }

  split(names) {
    this.#island = new Set(names);
  }

  /** Breaks one link, as a reset on one side does, and keeps the pair from dialling for a moment. */
  flap(a, b, ms) {
    this.#noDialUntil.set([a.name, b.name].sort().join(), this.world.time + ms);
    a.act(() => a.ends.get(b.name)?.close());
  }

  areLinked(a, b) {
    const end = a.ends.get(b.name);
    return end?.peer === b && end.other.isUp && this.connects(a, b);
  }

  /** Returns the run's `Network`. */
  attach(run) {
    run.ends = new Map();
    run.dispatcher = new Dispatcher(run.name);
    run.refusedBy = new Set();
    const listed = () =>
      run.machine.isListed ? this.machines.filter((m) => m.isListed && m !== run.machine) : [];
    const dialAll = () => listed().forEach((machine) => this.#dial(run, machine));
    run.after(this.dice.between(10, 100), dialAll);
    run.every(BEAT_MS + this.dice.between(0, 20), () => (this.#beat(run), dialAll()));
    return {
      self: run.member,
      dispatcher: run.dispatcher,
      member: (id) => (id === run.name ? run : run.ends.get(id)?.peer)?.member,
      peers: () => [...run.ends.values()].map(({ peer }) => peer.member),
      listed: () => listed().map(({ name }) => name),
      isDown: (id) => run.refusedBy.has(id),
      reconnect: () => run.after(this.dice.between(10, 100), dialAll),
      nameOf: (id) => id,
      isGuest: () => false,
      call: (to, ...call) => run.ends.get(to)?.call(...call) ?? Promise.reject(new LinkLost(to)),
      watch: (listener) => (run.listener = listener),
    };
  }

  redial(run, machine) {
    run.after(this.dice.between(1, 30), () => machine.isListed && run.machine.isListed && this.#dial(run, machine));
  }

  detach(run) {
    for (const end of [...run.ends.values()]) end.close();
  }

  #beat(run) {
    const now = run.clock.elapsed();
    const wasStalled = now - (run.lastBeatAt ?? now) > 2 * BEAT_MS;
    run.lastBeatAt = now;
    for (const end of [...run.ends.values()]) {
      const isAudible = end.peer.state === 'running' && !end.other.isOver && this.connects(run, end.peer);
      if (isAudible || wasStalled) end.heardAt = now;
      else if (now - end.heardAt > MAX_SILENCE_MS + BEAT_MS) end.close('silent');
    }
  }

  #dial(run, machine) {
    if (run.ends.has(machine.name) || !this.connects(run, machine)) return;
    const peer = machine.run;
    if (!peer) run.refusedBy.add(machine.name);
    else run.refusedBy.delete(machine.name);
    const pair = [run.name, machine.name].sort().join();
    if (peer?.state !== 'running' || this.world.time < (this.#noDialUntil.get(pair) ?? 0)) return;
    const [ours, theirs] = [new End(this, run, peer), new End(this, peer, run)];
    [ours.other, theirs.other] = [theirs, ours];
    peer.act(() => {
      // A link that is still being opened in the other direction wins. A stale one is replaced.
      const old = peer.ends.get(run.name);
      if (run.ends.has(peer.name) || (old && !old.other.isOver && old.peer.state !== 'ended')) return;
      old?.close();
      theirs.send('control', () => (run.ends.has(peer.name) ? ours.close() : ours.open()));
      theirs.open();
    });
  }
}
