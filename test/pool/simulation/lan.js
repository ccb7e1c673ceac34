// The mesh as the pool sees it (src/p2p/rpc/network.ts), over a network that delays, splits and drops links.
import { MAX_SILENCE_MS } from '../../../src/p2p/links/link.ts';
import { Dispatcher } from '../../../src/p2p/rpc/dispatcher.ts';
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { End } from './link.js';

const BEAT_MS = 500;

export class Lan {
  machines = [];
  /** The sum of the unusually long delays so far. */
  longDelaysMs = 0;
  /** The names on one side of a split. */
  #island = new Set();
  #noDialUntil = new Map();

  /** `onCall` is told the sizes of each call and its reply, and `onOverflow` of each write buffer that overflows. */
  constructor(world, dice, { usualDelayMs, bytesPerMs = Infinity, onBug, onCall, onOverflow }) {
    Object.assign(this, { world, dice, usualDelayMs, bytesPerMs, onBug, onCall, onOverflow });
  }

  delayMs() {
    if (!this.dice.chance(0.01)) return this.dice.between(0, this.usualDelayMs);
    const ms = this.dice.between(20, 200);
    this.longDelaysMs += ms;
    return ms;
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

  /** A link that has been silent for a while does not count, since it may be about to time out. */
  areLinked(a, b) {
    const end = a.ends.get(b.name);
    const isHeard = end?.peer === b && a.clock.elapsed() - end.heardAt <= 2 * BEAT_MS;
    return isHeard && end.other.isUp && this.connects(a, b);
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
    run.after(
      this.dice.between(1, 30),
      () => machine.isListed && run.machine.isListed && this.#dial(run, machine),
    );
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
      theirs.send('control', 0, () => (run.ends.has(peer.name) ? ours.close() : ours.open()));
      theirs.open();
    });
  }
}
