import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { systemClock, TICK_MS } from '../../src/base/clock.js';
import { Link, MAX_SILENCE_MS } from '../../src/p2p/links/link.js';
import { Ticker } from '../../src/p2p/links/ticker.js';
import { streamPipe } from '../../src/p2p/transport/pipe.js';
import { STALL_MS } from '../../src/pool/cluster/terms.js';
import { LEASE_MS } from '../../src/pool/cluster/view.js';
import { HEARTBEAT_MS } from '../../src/pool/pool.js';

/** One end of a stream. What it sends stays on the wire until `deliver`. */
class End extends EventTarget {
  status = 'open';
  writeBufferLength = 0;
  #arrived = [];
  #isRead = false;
  #wire = [];

  send(bytes) {
    this.#wire.push(Buffer.from(bytes));
  }

  deliver() {
    this.far.#arrived.push(...this.#wire.splice(0));
    this.far.#emit();
  }

  addEventListener(type, listener) {
    super.addEventListener(type, listener);
    this.#isRead ||= type === 'message';
    queueMicrotask(() => this.#emit());
  }

  #emit() {
    for (const data of this.#isRead ? this.#arrived.splice(0) : [])
      this.dispatchEvent(Object.assign(new Event('message'), { data }));
  }
}

function path() {
  const [here, there] = [0, 1].map(() => ({ control: new End(), bulk: new End() }));
  for (const name of ['control', 'bulk']) [here[name].far, there[name].far] = [there[name], here[name]];
  const deliver = async () => {
    for (const side of [here, there]) {
      await nextTurn();
      for (const end of Object.values(side)) end.deliver();
    }
    await nextTurn();
  };
  return { here, there, deliver };
}

const pipesOf = ({ control, bulk }) => ({ control: streamPipe(control), bulk: streamPipe(bulk) });

function linkOn(streams) {
  const [answered, losses] = [[], []];
  const owner = { answer: (_, method) => answered.push(method), lost: (_, cause) => losses.push(cause) };
  const member = { name: 'peer', capabilities: new Set() };
  return Object.assign(new Link(member, { abort() {} }, pipesOf(streams), owner), { answered, losses });
}

t.test('a link is given up after 4.5 s of silence, wherever the ticks fall', async (t) => {
  let nowMs = 0;
  t.capture(performance, 'now', () => nowMs);
  for (const heardAfterMs of [0, 1, TICK_MS / 2, TICK_MS - 1]) {
    const link = linkOn(path().here);
    const heardAt = (nowMs += heardAfterMs);
    link.noteActivity();
    nowMs -= heardAfterMs;
    for (let i = 0; i < 100 && link.losses.length === 0; i++) {
      const elapsedMs = Math.min(TICK_MS, link.silenceLeftMs);
      nowMs += elapsedMs;
      link.tick({ elapsedMs, isKeepAliveDue: false });
    }
    t.equal(nowMs - heardAt, MAX_SILENCE_MS);
    t.same(link.losses, ['silent']);
  }
});

t.test('the ticker leaves its beat for a tick that is needed sooner', async (t) => {
  t.capture(systemClock, 'now', () => 0);
  const timers = t.capture(globalThis, 'setTimeout', () => ({}));
  const ticker = new Ticker(() => 300);
  ticker.start();
  const [[fire, onBeatMs]] = timers.args();
  fire();
  await nextTurn();
  t.same([onBeatMs, timers.args()[0][1]], [TICK_MS + 1, 300]);
});

t.test('a lease outlasts two heartbeats, and both it and a stall are over before a link is', async (t) => {
  t.ok(2 * HEARTBEAT_MS < LEASE_MS && LEASE_MS < MAX_SILENCE_MS);
  t.ok(HEARTBEAT_MS + STALL_MS <= MAX_SILENCE_MS);
  t.ok(MAX_SILENCE_MS < 5000);
});

for (const first of ['old', 'new']) {
  t.test(`calls keep their order when a link moves, and the ${first} path delivers first`, async (t) => {
    const paths = { old: path(), new: path() };
    const [opener, acceptor] = [linkOn(paths.old.here), linkOn(paths.old.there)];
    const calls = [acceptor.call('one', null, { channel: 'bulk' })];
    acceptor.moveTo({}, pipesOf(paths.new.there));
    calls.push(acceptor.call('two', null, { channel: 'bulk' }));
    await paths[first].deliver();
    opener.moveTo({}, pipesOf(paths.new.here));
    for (const name of ['new', 'old', 'new', 'new']) await paths[name].deliver();

    t.same(opener.answered, ['one', 'two']);
    t.same(await Promise.all(calls), [1, 2]);
    for (const side of [paths.old.here, paths.old.there]) side.control.dispatchEvent(new Event('close'));
    await nextTurn();
    t.same([opener.losses, acceptor.losses], [[], []]);
  });
}
