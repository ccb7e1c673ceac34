import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { deferred } from '../../src/base/async.js';
import { KiB, MiB } from '../../src/base/units.js';
import { BUDGET_BYTES } from '../../src/p2p/rpc/budget.js';
import { Channel } from '../../src/p2p/rpc/channel.js';
import { MAX_BACKLOG_BYTES, MAX_UNBUDGETED_HANDLERS } from '../../src/p2p/rpc/incoming-calls.js';
import { PEER_CALL_TIMEOUT_MS } from '../../src/p2p/rpc/network.js';
import { property } from '../support/properties.js';

const NEVER = new Promise(() => {});
const UNBUDGETED = { budget: 'none' };
const WHOLE_BUDGET = { replyBytes: BUDGET_BYTES.control.leaf };

/** One end of a pipe with no buffer. A write completes only when the other end has read it. */
class End {
  releasesBytes = true;
  isPaused = false;
  writes = 0;
  #pending;

  read(onBytes) {
    this.onBytes = onBytes;
  }

  write(bytes, onWritten) {
    this.writes++;
    this.#pending = { bytes, onWritten };
    setImmediate(() => this.#deliver());
  }

  pause() {
    this.isPaused = true;
  }

  resume() {
    this.isPaused = false;
    setImmediate(() => this.far.#deliver());
  }

  onEnd() {}

  #deliver() {
    if (!this.#pending || this.far.isPaused) return;
    const { bytes, onWritten } = this.#pending;
    this.#pending = undefined;
    this.far.onBytes(Buffer.from(bytes));
    onWritten();
  }
}

/** Two ends of a channel. A handler gets the arguments and its own end. A method named for a budget has that budget. */
function pair(handlers, { hasBudgets = true } = {}) {
  const pipes = [new End(), new End()];
  [pipes[0].far, pipes[1].far] = [pipes[1], pipes[0]];
  return pipes.map((pipe) => {
    const started = [];
    const channel = new Channel('control', pipe, {
      ...{ name: 'peer', hasBudgets, noteActivity() {}, drop: assert.fail },
      budgetOf: (method) => (['nested', 'long', 'none'].includes(method) ? method : 'leaf'),
      answer: (method, args) =>
        method === 'ping' ? null : (started.push(method), handlers[method](args, channel)),
    });
    return Object.assign(channel, { pipe, started });
  });
}

async function turns(count = 20) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));
const outcomeOf = (call) => {
  const outcome = { code: 'pending' };
  call.then(
    () => (outcome.code = 'done'),
    ({ code }) => (outcome.code = code),
  );
  return outcome;
};

const size = fc.oneof(fc.nat(100), fc.integer({ min: 60 * KiB, max: 70 * KiB }), fc.nat(600 * KiB));
const shapes = [(data) => data, (data) => ({ data, after: 1 }), (data) => [{ id: 'a', data }, 2]];
const messages = fc.array(fc.tuple(size, fc.constantFrom(...shapes)), { maxLength: 20 });

property(
  t,
  'bytes arrive whole and in order, though they were only borrowed',
  { cases: [messages], runs: 50 },
  async (messages) => {
    const received = [];
    const [caller] = pair({ echo: (args) => (received.push(args), args) });
    const expected = messages.map(([bytes, shape], at) => shape(Buffer.alloc(bytes, at + 1)));
    const calls = messages.map(([bytes, shape], at) => {
      const borrowed = Buffer.alloc(bytes, at + 1);
      const call = caller.call('echo', shape(borrowed));
      borrowed.fill(0);
      return call;
    });
    assert.deepEqual(await Promise.all(calls), expected);
    assert.deepEqual(received, expected);
  },
);

t.test('calls that are made together share a write, and so do their replies', async (t) => {
  const [caller, callee] = pair({ leaf: () => null });
  await times(64, () => caller.call('leaf', 'small'));
  t.same([caller.pipe.writes, callee.pipe.writes], [1, 1]);
});

t.test('a full budget holds back only its own calls', async (t) => {
  const [caller, callee] = pair({
    leaf: () => NEVER,
    nested: () => null,
    long: () => null,
    none: () => null,
  });
  const calls = [outcomeOf(caller.call('leaf', null, WHOLE_BUDGET)), outcomeOf(caller.call('leaf', null))];
  for (const budget of ['nested', 'long', 'none']) await caller.call(budget, null, { budget });
  t.same(callee.started, ['leaf', 'nested', 'long', 'none']);

  caller.fail(Object.assign(new Error('gone'), { code: 'UNAVAILABLE' }));
  await turns();
  t.same(calls, [{ code: 'UNAVAILABLE' }, { code: 'UNAVAILABLE' }], 'a waiting call fails with the link');
});

t.test('nested calls in both directions do not deadlock', async (t) => {
  const value = Buffer.alloc(200 * KiB);
  const ends = pair({ nested: (args, end) => end.call('leaf', args), leaf: (args) => args.length });
  const results = ends.map((end) => times(50, () => end.call('nested', value, { budget: 'nested' })));
  t.same((await Promise.all(results)).flat(), Array(100).fill(value.length));
});

t.test('long calls hold no budget while they run, so their handlers may call each other', async (t) => {
  const data = Buffer.alloc(100 * KiB);
  const call = (end, depth) => end.call('long', { depth, data }, { budget: 'long', noTimeout: true });
  const [caller] = pair({ long: ({ depth }, end) => (depth === 0 ? 'bottom' : call(end, depth - 1)) });
  t.same(await times(10, () => call(caller, 10)), Array(10).fill('bottom'));
});

t.test('more calls than may be under way wait, and none fails', async (t) => {
  const [caller] = pair({ leaf: async (number) => number });
  const results = await times(70_000, (number) => caller.call('leaf', number));
  t.ok(results.every((result, at) => result === at));
});

t.test('a message that is too large fails alone', async (t) => {
  const [caller] = pair({ leaf: (bytes) => Buffer.alloc(bytes) });
  await t.rejects(caller.call('leaf', Buffer.alloc(5 * MiB)), { code: 'TOO_LARGE' });
  await t.rejects(caller.call('leaf', 5 * MiB), { code: 'TOO_LARGE' });
  t.equal((await caller.call('leaf', 3 * MiB)).length, 3 * MiB);
});

t.test('the time that a call waits for its budget does not count towards its timeout', async (t) => {
  const [caller] = pair({ leaf: () => NEVER });
  const calls = [0, 1].map(() => outcomeOf(caller.call('leaf', null, WHOLE_BUDGET)));
  for (const expected of ['pending', 'TIMEOUT']) {
    caller.tick(PEER_CALL_TIMEOUT_MS + 1);
    await turns();
    t.same(calls, [{ code: 'TIMEOUT' }, { code: expected }]);
  }
});

t.test('a reply to an earlier call postpones a timeout, and one to a later call does not', async (t) => {
  const earlier = deferred();
  const [caller] = pair({ earlier: () => earlier.promise, stuck: () => NEVER, later: () => null });
  const first = caller.call('earlier', null);
  const stuck = outcomeOf(caller.call('stuck', null));
  caller.tick(PEER_CALL_TIMEOUT_MS);
  earlier.resolve(null);
  await first;
  for (const expected of ['pending', 'pending', 'TIMEOUT']) {
    await caller.call('later', null);
    caller.tick(PEER_CALL_TIMEOUT_MS);
    await turns();
    t.equal(stuck.code, expected);
  }
});

t.test('a call does not time out while a frame keeps arriving', async (t) => {
  const [caller] = pair({ stuck: () => NEVER });
  const call = outcomeOf(caller.call('stuck', null));
  for (const [bytes, expected] of [
    [[0, 1, 0, 0, 0], 'pending'],
    [[0], 'pending'],
    [[], 'TIMEOUT'],
  ]) {
    if (bytes.length > 0) caller.pipe.onBytes(Buffer.from(bytes));
    caller.tick(PEER_CALL_TIMEOUT_MS + 1);
    await turns();
    t.equal(call.code, expected);
  }
});

for (const [hasBudgets, lastStarted, what] of [
  [true, 'none', 'except one that never waits'],
  [false, 'leaf', "and keeps the order of the first release's calls"],
]) {
  t.test(`a callee starts no call while its output is stuck, ${what}`, async (t) => {
    const value = Buffer.alloc(250 * KiB);
    const [caller, callee] = pair({ leaf: () => value, none: () => null }, { hasBudgets });
    caller.pipe.pause();
    const lengths = times(500, async () => (await caller.call('leaf', null, UNBUDGETED)).length);
    const heartbeat = caller.call('none', null, UNBUDGETED);
    await turns();
    t.ok(callee.started.length * value.length < 3 * MiB);
    t.equal(callee.started.at(-1), lastStarted);
    caller.pipe.resume();
    await heartbeat;
    t.same(await lengths, Array(500).fill(value.length));
  });
}

t.test('a caller without budgets has a bounded number of handlers running', async (t) => {
  const gate = deferred();
  const [caller, callee] = pair({ leaf: () => gate.promise }, { hasBudgets: false });
  const calls = times(1000, () => caller.call('leaf', null, UNBUDGETED));
  await turns();
  t.equal(callee.started.length, MAX_UNBUDGETED_HANDLERS);
  gate.resolve(null);
  t.equal((await calls).length, 1000);
});

t.test('a full backlog stops the reading, and handlers still get the replies behind it', async (t) => {
  const value = Buffer.alloc(128 * KiB);
  const count = (1.5 * MAX_BACKLOG_BYTES) / value.length;
  const nested = (args, end) => end.call('leaf', args, UNBUDGETED);
  const [caller, callee] = pair({ nested, leaf: (args) => args.length });
  caller.pipe.pause();
  const calls = times(count, () => caller.call('nested', value, UNBUDGETED));
  await turns(2 * count);
  t.ok(callee.pipe.isPaused);
  callee.owner.hasBudgets = false;
  caller.pipe.resume();
  t.same(await calls, Array(count).fill(value.length));
});
