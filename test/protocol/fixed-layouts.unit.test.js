import assert from 'node:assert/strict';
import * as reference from '@msgpack/msgpack';
import fc from 'fast-check';
import t from 'tap';
import {
  readFixedReply,
  readFixedRequest,
  writeFixedReply,
  writeFixedRequest,
} from '../../src/protocol/fixed-layouts.ts';
import { WriteBuffer } from '../../src/protocol/write-buffer.ts';
import { property } from '../support/properties.js';

const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const key = fc.oneof(fc.string({ unit: 'binary' }), fc.constant('half \ud83d a pair'));
const data = fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes));
const record = (fields) => fc.record(fields, { noNullPrototype: true });

const request = fc.oneof(
  record({ cmd: fc.constant('Get'), key, open_large: fc.constant(true), rid: u32 }),
  record({ cmd: fc.constant('Get'), key, open_large: fc.constant(true), watch: fc.constant(true), rid: u32 }),
  record({ cmd: fc.constant('Set'), key, data, rid: u32 }),
);
const reply = fc.oneof(
  record({ res: fc.constant('Loaded'), data, rid: u32 }),
  record({
    res: fc.constant('Loaded'),
    watch: record({ touch: fc.boolean(), slot: u32, counter: u32, max_age_ms: u32 }),
    data,
    rid: u32,
  }),
  record({
    res: fc.constant('Stored'),
    id: fc.bigInt(0n, 2n ** 64n - 1n).map(String),
    size: u32,
    copies: u32,
    rid: u32,
  }),
);

/** The body of the frame that `write` makes, or undefined where it declines. */
function written(write, message) {
  let frame = Buffer.alloc(0);
  const writeBuffer = new WriteBuffer((bytes) => (frame = Buffer.concat([frame, bytes])));
  const isWritten = write(writeBuffer, message);
  writeBuffer.flush();
  assert.equal(frame.length, isWritten ? 4 + frame.readUInt32BE() : 0);
  return isWritten ? frame.subarray(4) : undefined;
}

const withKeyAsBytes = (message) =>
  'key' in message ? { ...message, key: Buffer.from(message.key) } : message;

for (const [kind, messages, write, read] of [
  ['request', request, writeFixedRequest, readFixedRequest],
  ['reply', reply, writeFixedReply, readFixedReply],
]) {
  property(
    t,
    `a fixed-layout ${kind} is ordinary MessagePack, and reads back`,
    { cases: [messages] },
    (message) => {
      const body = written(write, message);
      assert.deepEqual(reference.decode(body), withKeyAsBytes(message));
      assert.deepEqual(read(body), withKeyAsBytes(message));
    },
  );

  property(
    t,
    `a ${kind} with bytes missing or left over is declined`,
    { cases: [messages, fc.nat()] },
    (message, cut) => {
      const body = written(write, message);
      assert.equal(read(body.subarray(0, cut % body.length)), undefined);
      assert.equal(read(Buffer.concat([body, Buffer.of(0)])), undefined);
    },
  );

  property(
    t,
    `a damaged ${kind} is declined, or read as a general decoder reads it`,
    { cases: [messages, fc.nat(), fc.nat(127)], runs: 1000 },
    (message, at, byte) => {
      const body = written(write, message);
      body[at % body.length] = byte;
      const ours = read(body);
      if (ours) assert.deepEqual(ours, reference.decode(body));
    },
  );
}

t.test('what the layouts cannot hold is left to the general codec', async (t) => {
  const set = { cmd: 'Set', key: 'a', data: Buffer.of(1), rid: 1 };
  for (const change of [
    { ttl_ms: 5 },
    { rid: 2 ** 32 },
    { rid: -1 },
    { rid: 0.5 },
    { data: 'text' },
    { cmd: 'Get' },
  ])
    t.equal(written(writeFixedRequest, { ...set, ...change }), undefined, JSON.stringify(change));
  const stored = { res: 'Stored', id: '1', size: 1, copies: 1, rid: 1 };
  for (const change of [{ size: 2 ** 32 }, { rid: undefined }, { res: 'Success' }])
    t.equal(written(writeFixedReply, { ...stored, ...change }), undefined, JSON.stringify(change));
});
