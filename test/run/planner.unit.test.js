import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { nextStep } from '../../src/run/node/deploy/planner.ts';
import { property } from '../support/properties.js';

const version = (id, memoryBytes) => ({ id, ownerName: 'laptop', local: false, spec: { memoryBytes } });

/** Hosts that do as the planner says. Their workers get ready, and finish draining, in an order that `dice` picks. */
class Hosts {
  workers = [];
  active = null;
  error = null;
  /** The deployment whose init handler throws, and whether it has. */
  broken = { id: null, hasFailed: false };
  /** The fewest ready workers that there have been. */
  leastReady = Infinity;
  #started = 0;

  constructor(budgets, dice) {
    Object.assign(this, { budgets, dice });
  }

  hostsFor = ({ id }) =>
    this.budgets.map((budget, node) => ({
      node,
      name: `host ${node}`,
      freeBytes: this.on(node).reduce((free, { memoryBytes }) => free - memoryBytes, budget),
      failures:
        this.broken.id === id && this.broken.hasFailed ? { atStart: true, error: 'it threw' } : undefined,
    }));

  on(node) {
    return this.workers.filter((worker) => worker.node === node);
  }

  roomFor({ spec }) {
    return this.budgets.reduce((sum, budget) => sum + Math.floor(budget / spec.memoryBytes), 0);
  }

  settle(goal, wanted) {
    this.goal = goal;
    this.leastReady = Infinity;
    for (let turn = 0; this.goal; turn++) {
      assert.ok(turn < 1000, 'it never settles');
      this.leastReady = Math.min(
        this.leastReady,
        this.workers.filter(({ state }) => state === 'ready').length,
      );
      const workers = this.workers.toSorted((a, b) => a.slot - b.slot || a.id - b.id);
      const step = nextStep({ ...this, wanted, workers });
      const changing = workers.filter(({ state }) => state !== 'ready');
      const roll = this.dice[turn % this.dice.length];
      if (changing.length > 0 && (!step || roll % 3 === 0)) this.advance(changing[roll % changing.length]);
      else if (step) this.take(step);
      else return;
    }
  }

  advance(worker) {
    const fails = worker.state === 'starting' && worker.deploymentId === this.broken.id;
    this.broken.hasFailed ||= fails;
    if (fails || worker.state === 'draining') this.workers = this.workers.filter((other) => other !== worker);
    else worker.state = 'ready';
  }

  take({ kind, node, deployment, slot, worker, error }) {
    if (kind === 'retire') worker.state = 'draining';
    if (kind === 'promote') this.active = this.goal;
    if (kind === 'fail') [this.goal, this.error] = [this.active, error];
    if (kind !== 'start') return;
    const { memoryBytes } = deployment.spec;
    assert.ok(this.hostsFor(deployment)[node].freeBytes >= memoryBytes, 'a budget is overdrawn');
    this.workers.push({
      id: this.#started++,
      node,
      slot,
      memoryBytes,
      deploymentId: deployment.id,
      state: 'starting',
    });
  }

  assertRuns(deployment, wanted) {
    const count = Math.min(wanted, this.roomFor(deployment));
    assert.equal(this.active, deployment);
    assert.deepEqual(
      this.workers.map(({ deploymentId }) => deploymentId),
      Array(count).fill(deployment.id),
    );
    assert.equal(new Set(this.workers.map(({ slot }) => slot)).size, count);
    const most = Math.max(...this.budgets.map((_, node) => this.on(node).length));
    for (const { node, freeBytes } of this.hostsFor(deployment))
      assert.ok(
        freeBytes < deployment.spec.memoryBytes || this.on(node).length >= most - 1,
        'they are not spread',
      );
  }
}

const size = fc.integer({ min: 1, max: 4 });
const count = fc.integer({ min: 0, max: 8 });
const hosts = fc.tuple(
  fc.array(fc.integer({ min: 4, max: 12 }), { minLength: 1, maxLength: 4 }),
  fc.array(fc.nat(99), { minLength: 1 }),
);
const deploys = fc.array(fc.tuple(size, count), { minLength: 1, maxLength: 4 });

property(
  t,
  'every deploy ends with the workers that fit, spread, and within the budgets',
  { cases: [hosts, deploys], runs: 1000 },
  (layout, deploys) => {
    const pool = new Hosts(...layout);
    for (const [number, [memory, wanted]] of deploys.entries()) {
      const goal = version(`v${number}`, memory);
      pool.settle(goal, wanted);
      pool.assertRuns(goal, wanted);
    }
  },
);

property(
  t,
  'a rollout takes one worker away at most, and none where there is room for one more',
  { cases: [hosts, size, count], runs: 1000 },
  (layout, memory, wanted) => {
    const pool = new Hosts(...layout);
    pool.settle(version('old', memory), wanted);
    const before = pool.workers.length;
    const hasRoom = pool.roomFor(pool.active) > before;
    pool.settle(version('new', memory), wanted);
    assert.ok(pool.leastReady >= before - Number(!hasRoom), `${pool.leastReady} of ${before} were left`);
  },
);

property(
  t,
  'after a version that cannot start, the one before has its workers again',
  { cases: [hosts, size, size, count], runs: 1000 },
  (layout, memory, newMemory, wanted) => {
    const pool = new Hosts(...layout);
    const good = version('good', memory);
    pool.settle(good, wanted);
    pool.broken.id = 'bad';
    pool.settle(version('bad', newMemory), wanted);
    assert.match(pool.error, /it threw/);
    pool.assertRuns(good, wanted);
  },
);

property(
  t,
  'a member that joins gets its share, with no worker missing meanwhile',
  { cases: [hosts, size, count] },
  (layout, memory, wanted) => {
    const pool = new Hosts(...layout);
    pool.settle(version('only', memory), wanted);
    const before = pool.workers.length;
    pool.budgets = [...pool.budgets, 12];
    pool.settle(pool.active, wanted);
    pool.assertRuns(pool.active, wanted);
    assert.equal(pool.leastReady, before);
  },
);

t.test('a version that fits nowhere fails, and the one before keeps its workers', async (t) => {
  const pool = new Hosts([4, 4], [1]);
  pool.settle(version('small', 4), 2);
  pool.settle(version('huge', 5), 2);
  t.match(pool.error, /needs 5 B.*host 0 has 0 B, host 1 has 0 B/);
  t.same([pool.active.id, pool.leastReady], ['small', 2]);
});
