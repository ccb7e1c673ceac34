import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Budget } from '../../src/p2p/rpc/budget.js';
import { property } from '../support/properties.js';

const LIMIT = 100;

/** A step either makes a call of some cost, or finishes one of the running calls. */
const steps = fc.array(
  fc.oneof(fc.record({ cost: fc.integer({ min: 1, max: 1.5 * LIMIT }) }), fc.record({ finish: fc.nat() })),
  { maxLength: 200, size: 'max' },
);

property(
  t,
  'calls start in order, within the limit, and as soon as they fit',
  { cases: [steps] },
  (steps) => {
    const budget = new Budget(LIMIT);
    const [costs, running] = [[], []];
    let started = 0;
    const used = () => running.reduce((sum, cost) => sum + cost, 0);
    const finish = (at) => running.length > 0 && budget.release(running.splice(at % running.length, 1)[0]);
    const call = (cost) => {
      const number = costs.push(cost) - 1;
      const start = () => {
        assert.equal(number, started++, 'a call overtook another');
        running.push(cost);
        assert(used() <= LIMIT || running.length === 1, 'the limit was passed');
      };
      if (budget.tryTake(cost)) start();
      else budget.wait(cost, start);
    };

    for (const step of steps) {
      if ('cost' in step) call(step.cost);
      else finish(step.finish);
      assert.equal(budget.hasWaiters, started < costs.length);
      if (budget.hasWaiters) assert(used() > 0 && used() + costs[started] > LIMIT, 'a call waits needlessly');
    }
    while (running.length > 0) finish(0);
    assert.equal(started, costs.length, 'a call never started');
    assert(budget.tryTake(1) && budget.tryTake(LIMIT - 1), 'bytes were leaked');
  },
);
