import assert from 'node:assert/strict';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { deferred } from '../../../src/base/async.ts';
import { CounterFile } from '../../../src/daemon/near-cache/counter-file.ts';
import { CounterReader } from '../../../src/sdk/near-cache/counter-reader.ts';
import { Entries, ENTRY_OVERHEAD_BYTES } from '../../../src/sdk/near-cache/entries.ts';
import { Touches } from '../../../src/sdk/near-cache/touches.ts';
import { property } from '../../support/properties.js';

const LIMIT_BYTES = 8192;
const WATCH = { touch: false, slot: 0, counter: 0, max_age_ms: 1 };
const START = { now: 0, elapsed: 0 };

const costOf = (key, value) => ENTRY_OVERHEAD_BYTES + 2 * key.length + value.length;
const steps = fc.array(
  fc.record({
    kind: fc.constantFrom('set', 'set', 'get', 'delete'),
    key: fc.nat(24).map(String),
    size: fc.oneof(fc.nat(100), fc.nat(5000)),
  }),
  { maxLength: 200, size: 'max' },
);

property(t, 'entries match a model, and are evicted only to make room', { cases: [steps] }, (steps) => {
  const [entries, model] = [new Entries(LIMIT_BYTES), new Map()];
  const modelBytes = () => [...model].reduce((sum, [key, value]) => sum + costOf(key, value), 0);
  for (const [number, { kind, key, size }] of steps.entries()) {
    if (kind === 'get') assert.deepEqual(entries.get(key)?.value, model.get(key));
    else model.delete(key);
    if (kind === 'delete') entries.delete(key);
    if (kind === 'set') {
      const value = new Uint8Array(size).fill(number);
      if (costOf(key, value) <= LIMIT_BYTES / 2) model.set(key, value.slice());
      entries.set(key, value, WATCH, START);
      value.fill(255);
      const evicted =
        modelBytes() > LIMIT_BYTES ? [...model.keys()].filter((kept) => !entries.get(kept)) : [];
      assert.ok(!evicted.includes(key));
      for (const gone of evicted) model.delete(gone);
    }
    assert.deepEqual([entries.count, entries.bytes], [model.size, modelBytes()]);
    assert.ok(entries.bytes <= LIMIT_BYTES);
  }
});

t.test('an entry that keeps being read outlives any number that are not', async (t) => {
  const entries = new Entries(LIMIT_BYTES);
  entries.set('hot', Buffer.alloc(10), WATCH, START);
  for (let cold = 0; cold < 1000 && entries.get('hot'); cold++)
    entries.set(`cold:${cold}`, Buffer.alloc(10), WATCH, START);
  t.ok(entries.get('hot'));
});

t.test('hits are reported in batches, each key once, without a request to carry them', async (t) => {
  const [sizes, reported] = [[], deferred()];
  const touches = new Touches((keys) => reported.resolve(sizes.push(keys.length)));
  const entries = Array.from({ length: 300 }, (_, key) => ({ key: String(key), report: 0 }));
  for (const entry of [...entries, ...entries]) touches.add(entry);
  const deadline = setTimeout(reported.reject, 20_000);
  await reported.promise;
  clearTimeout(deadline);
  touches.add(entries[0]);
  touches.flush();
  t.same(sizes, [256, 44, 1]);
});

t.test("a client opens only the node's own counter file, and sees each change", async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'memcloud-test-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const file = new CounterFile(join(folder, 'counters'));
  const { identity } = file;
  copyFileSync(identity.path, join(folder, 'copy'));
  for (const change of [{ path: join(folder, 'copy') }, { path: join(folder, 'none') }, { file_id: '00' }])
    t.equal(CounterReader.open({ ...identity, ...change }), undefined);

  const reader = CounterReader.open(identity);
  t.teardown(() => reader.close());
  const seen = new Set([reader.read(7)]);
  for (let count = 0; count < 600; count++) {
    file.increment(7);
    assert.equal(reader.read(7), file.counterOf(7));
    seen.add(reader.read(7));
  }
  t.same([seen.size, reader.read(6), reader.read(8)], [601, 0, 0]);
  file.retire();
  t.same([reader.read(7), reader.read(8)], [undefined, undefined]);
});
