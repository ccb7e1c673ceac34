import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Lru } from '../../src/cache/disk/lru.js';
import { property } from '../support/properties.js';

const MAX_ITEMS = 5;
const key = fc.constantFrom(...'abcdefgh');
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constant('store'),
      key,
      size: fc.nat(40),
      protectedKeys: fc.array(key, { maxLength: 2 }),
    }),
  },
  { weight: 3, arbitrary: fc.record({ do: fc.constantFrom('touch', 'pin', 'remove'), key }) },
  { weight: 4, arbitrary: fc.record({ do: fc.constant('unpin'), index: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ do: fc.constant('resize'), limit: fc.nat(150) }) },
);

const bytesOf = (items) => [...new Set(items)].reduce((sum, { size }) => sum + size, 0);

/** A reference model that recomputes everything instead of keeping counters. */
class Model {
  limit = 100;
  listed = [];
  pins = [];

  get kept() {
    return new Set([...this.listed, ...this.pins]);
  }

  take(key) {
    const item = this.listed.find((item) => item.key === key);
    this.listed = this.listed.filter((other) => other !== item);
    return item;
  }

  evictFor(size, protectedKeys = []) {
    for (const item of this.listed) {
      if (bytesOf(this.kept) + size <= this.limit && this.listed.length <= MAX_ITEMS) return;
      if (!this.pins.includes(item) && !protectedKeys.includes(item.key)) this.take(item.key);
    }
  }

  fits(size, protectedKeys) {
    return (
      bytesOf([...this.pins, ...this.listed.filter(({ key }) => protectedKeys.includes(key))]) + size <=
      this.limit
    );
  }
}

const cases = [fc.array(step, { maxLength: 80, size: 'max' })];

property(
  t,
  'the least recently used item is evicted first, and a pinned or protected one never is',
  { cases, runs: 500 },
  (steps) => {
    const model = new Model();
    const onDisk = new Set();
    const inIndex = new Set();
    const lru = new Lru(MAX_ITEMS, {
      unlisted: (item) => assert.ok(inIndex.delete(item), 'unlisted once'),
      freed: (item) => assert.ok(onDisk.delete(item), 'freed once'),
    });
    lru.resize(model.limit);

    const pin = (item) => {
      lru.pin(item);
      model.pins.push(item);
    };
    const actions = {
      store({ key, size, protectedKeys }) {
        const fits = model.fits(size, protectedKeys);
        assert.equal(lru.reserve(size, new Set(protectedKeys)), fits);
        if (!fits) return;
        const item = { key, size };
        onDisk.add(item);
        inIndex.add(item);
        lru.add(item);
        model.evictFor(size, protectedKeys);
        model.take(key);
        model.listed.push(item);
        pin(item);
      },
      touch({ key }) {
        lru.touch(key);
        const item = model.take(key);
        if (item) model.listed.push(item);
      },
      pin: ({ key }) => lru.peek(key) && pin(lru.peek(key)),
      unpin({ index }) {
        if (model.pins.length === 0) return;
        lru.unpin(...model.pins.splice(index % model.pins.length, 1));
        model.evictFor(0);
      },
      remove({ key }) {
        lru.remove(key);
        model.take(key);
      },
      resize({ limit }) {
        lru.resize((model.limit = limit));
        model.evictFor(0);
      },
    };

    for (const step of steps) {
      actions[step.do](step);
      assert.deepEqual(inIndex, new Set(model.listed));
      assert.deepEqual(onDisk, model.kept);
      assert.equal(lru.usedBytes, bytesOf(model.kept));
      assert.equal(lru.count, model.listed.length);
    }
  },
);
