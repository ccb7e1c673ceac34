import fc from 'fast-check';
import assert from 'node:assert/strict';
import t from 'tap';
import { MemCloudError } from '../../src/base/errors.ts';
import { BatchCodec } from '../../src/pool/model/batches.ts';
import { HybridClock } from '../../src/pool/model/hybrid-clock.ts';
import { ACTIONS, CONDITIONS } from '../../src/pool/model/modifications.ts';
import { MAX_OPERATIONS_PER_MEMBER, OperationTracker } from '../../src/pool/model/operations.ts';
import { EntryCodec } from '../../src/pool/model/wire.ts';
import { keyRef } from '../../src/protocol/ref.ts';
import { property } from '../support/properties.js';

const NOW = 1_000_000;
const clock = { now: () => NOW, elapsed: () => 0 };
const codec = new BatchCodec(new EntryCodec(clock, new HybridClock(clock, { load() {}, save() {} })));

const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const count = fc.maxSafeNat();
const bytes = fc.uint8Array({ maxLength: 3000, size: 'max' });
const name = fc.oneof(fc.constantFrom('', 'a', 'b'), fc.string({ unit: 'grapheme' }));
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const maybe = (value, nil) => fc.oneof(value, fc.constant(nil));
const ref = fc.oneof(fc.uint8Array().map(keyRef), record({ hi: u32, lo: u32, key: fc.constant(undefined) }));
const operation = fc.tuple(name, count, count);
const entry = fc
  .tuple(
    ref,
    record({
      value: bytes,
      stamp: count,
      expiresAt: maybe(fc.integer({ min: NOW + 1 }), 0),
      kind: fc.constantFrom('value', 'manifest', 'tombstone'),
      nonce: fc.nat(2 ** 20 - 1),
      mode: fc.constantFrom('pinned', 'cache'),
      writer: name,
      copies: fc.integer({ min: 1, max: 64 }),
      requiresAllCopies: fc.boolean(),
      isSpare: fc.boolean(),
    }),
  )
  .map(([id, fields]) => ({ ...id, ...fields }));
const modification = record({
  action: fc.constantFrom(...ACTIONS),
  conditions: fc.subarray([...CONDITIONS]),
  keepsExpiry: fc.boolean(),
  returnsOld: fc.boolean(),
});
const writes = fc.array(
  record({ entry, modification: maybe(modification), operation, isRetry: fc.boolean() }),
);
const changes = fc.array(
  fc.oneof(
    record({ kind: fc.constant('drop'), ref, stamp: count }),
    record({
      kind: fc.constant('put'),
      entry,
      ticket: maybe(count, null),
      applied: maybe(record({ operation, wasLive: fc.boolean(), result: maybe(bytes) }), null),
      copies: fc.integer({ min: 1, max: 64 }),
    }),
  ),
);
const reads = fc.array(fc.oneof(entry, u32, fc.constantFrom(undefined, 'unknown')));

/** Places a batch inside a larger buffer, as a frame does. */
const received = (batch) => Buffer.concat([Buffer.alloc(3), batch, Buffer.alloc(64)]).subarray(3, -64);

property(t, 'writes come back as they were packed', { cases: [writes] }, (sent) =>
  assert.deepEqual(codec.unpackWrites(received(codec.packWrites(sent))), sent),
);

property(t, 'changes come back as they were packed', { cases: [changes] }, (sent) =>
  assert.deepEqual(codec.unpackChanges(received(codec.packChanges(sent))), sent),
);

property(t, 'the answers to reads come back as they were packed', { cases: [reads] }, (sent) =>
  assert.deepEqual(codec.unpackReads(received(codec.packReads(sent, (answer) => answer))), sent),
);

property(
  t,
  'a cut batch is refused, and never read past its end',
  { cases: [entry, operation, u32] },
  (...[sent, id, cut]) => {
    const batch = received(codec.packWrites([{ entry: sent, operation: id, isRetry: false }]));
    assert.throws(() => codec.unpackWrites(batch.subarray(0, 1 + (cut % (batch.length - 1)))), {
      code: 'BAD_REQUEST',
    });
  },
);

property(
  t,
  'a damaged batch gives writes or a clear error',
  { cases: [writes, u32, fc.nat(255)] },
  (sent, at, byte) => {
    const batch = received(codec.packWrites(sent));
    batch[at % Math.min(batch.length, 80)] = byte;
    try {
      assert.ok(Array.isArray(codec.unpackWrites(batch)));
    } catch (error) {
      assert.ok(error instanceof MemCloudError, error);
    }
  },
);

property(
  t,
  'a replica remembers every write that may still be retried',
  { cases: [fc.array(fc.nat(), { size: 'large' })] },
  (steps) => {
    const [origin, replica] = [new OperationTracker('origin'), new OperationTracker('replica')];
    const underWay = [];
    for (const step of steps) {
      if (step % 2 === 0) underWay.push(origin.begin());
      if (step % 2 === 0) replica.record(underWay.at(-1), { stamp: underWay.at(-1)[1] });
      else for (const ended of underWay.splice(step % underWay.length, 1)) origin.end(ended);
      for (const id of underWay) assert.equal(replica.find(id).stamp, id[1]);
    }
  },
);

t.test('a write waits while it is a whole window ahead of an unfinished one', async (t) => {
  const [origin, replica] = [new OperationTracker('origin'), new OperationTracker('replica')];
  const stuck = origin.begin();
  replica.record(stuck, { stamp: 7 });
  let begun = 1;
  for (; origin.mayBegin && begun <= MAX_OPERATIONS_PER_MEMBER; begun++) {
    const id = origin.begin();
    replica.record(id, { stamp: 0 });
    origin.end(id);
  }
  t.equal(begun, MAX_OPERATIONS_PER_MEMBER);
  t.same(replica.find(stuck), { stamp: 7 });
  const resumed = origin.untilMayBegin();
  origin.end(stuck);
  await resumed;
  replica.record(origin.begin(), { stamp: 0 });
  t.equal(replica.find(stuck), undefined, 'it is forgotten once it has ended');
});
