import { deepStrictEqual, equal } from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { FrameSplitter, LineSplitter } from '../../src/protocol/frames.ts';
import { WriteBuffer } from '../../src/protocol/write-buffer.ts';
import { property } from '../support/properties.js';

const messages = fc.array(fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)));
const readSizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });

function withLength(body) {
  const frame = Buffer.concat([Buffer.alloc(4), body]);
  frame.writeUInt32BE(body.length);
  return frame;
}

/** Pushes a stream in reads of these sizes. `afterRead` gets each read once its messages are taken. */
function split(splitter, stream, sizes, afterRead) {
  const found = [];
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const read = Buffer.from(stream.subarray(at, (at += sizes[turn % sizes.length])));
    splitter.push(read);
    for (let message; (message = splitter.next());) found.push(Buffer.from(message));
    afterRead?.(read);
  }
  equal(splitter.buffered, 0);
  return found;
}

property(
  t,
  'frames come out whole however they are cut, though the read buffer is reused',
  { cases: [messages, readSizes] },
  (sent, sizes) => {
    const stream = Buffer.concat(sent.map(withLength));
    deepStrictEqual(
      split(new FrameSplitter(40), stream, sizes, (read) => read.fill(0xee)),
      sent,
    );
  },
);

property(
  t,
  'lines come out whole however they are cut',
  { cases: [messages, readSizes] },
  (bodies, sizes) => {
    const sent = bodies.map((body) => body.filter((byte) => byte !== 10));
    const stream = Buffer.concat(sent.flatMap((line) => [line, Buffer.of(10)]));
    deepStrictEqual(split(new LineSplitter(40), stream, sizes), sent);
  },
);

t.test('a message over the limit is refused before it has all come', async (t) => {
  t.throws(() => split(new FrameSplitter(40), Buffer.of(0, 0, 0, 41), [4]), { code: 'TOO_LARGE' });
  t.throws(() => split(new LineSplitter(40), Buffer.alloc(41), [7]), { code: 'TOO_LARGE' });
});

const writeSteps = fc.array(
  fc.record({
    size: fc.oneof(fc.nat(100), fc.nat(20_000), fc.nat(400_000)),
    isFrame: fc.boolean(),
    flushes: fc.boolean(),
  }),
);
const sinkKeeps = fc.array(fc.boolean(), { minLength: 1 });

property(
  t,
  'a write buffer sends everything in order, and never reuses bytes that its sink kept',
  { cases: [writeSteps, sinkKeeps] },
  (steps, keeps) => {
    const [sent, expected] = [[], []];
    const writeBuffer = new WriteBuffer((bytes) => {
      const isKept = keeps[sent.length % keeps.length];
      sent.push(isKept ? bytes : Buffer.from(bytes));
      return !isKept;
    });
    for (const [at, { size, isFrame, flushes }] of steps.entries()) {
      const body = Buffer.alloc(size, at + 1);
      expected.push(isFrame ? withLength(body) : Buffer.from(body));
      writeBuffer[isFrame ? 'writeFrame' : 'write'](body);
      body.fill(0);
      if (flushes) writeBuffer.flush();
    }
    writeBuffer.flush();
    equal(Buffer.concat(sent).equals(Buffer.concat(expected)), true);
  },
);

t.test('a trickle that its sink keeps never makes a write buffer take a large buffer', async (t) => {
  const buffers = new Set();
  const writeBuffer = new WriteBuffer((bytes) => !buffers.add(bytes.buffer));
  for (let count = 0; count < 500; count++) {
    writeBuffer.writeFrame(Buffer.alloc(124));
    writeBuffer.flush();
  }
  // From Node 24 on, a buffer of 16 KiB is a piece of Node's own pool.
  const largest = Math.max(...[...buffers].map(({ byteLength }) => byteLength));
  t.equal(largest, Math.max(16 * 1024, Buffer.poolSize));
});

t.test('small messages leave a write buffer in one write', async (t) => {
  const writes = [];
  const writeBuffer = new WriteBuffer((bytes) => writes.push(bytes.length) > 0);
  for (let count = 0; count < 100; count++) writeBuffer.writeFrame(Buffer.alloc(6));
  writeBuffer.flush();
  writeBuffer.flush();
  t.strictSame(writes, [1000]);
});
