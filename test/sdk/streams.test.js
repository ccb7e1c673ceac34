import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { digest, emptied, failureOf, untilEmpty, untilHolds } from '../support/local.js';
import { KiB, Lab, MiB, until } from '../support/nodes.js';

const lab = Lab.of(t);
const node = await lab.start('solo');
const { cloud } = node;
const value = randomBytes(6 * MiB + 5);
const pieces = [value.subarray(0, 1), value.subarray(1, 700_001), Buffer.alloc(0), value.subarray(700_001)];

t.beforeEach(() => emptied(node));

t.test('a Node stream, a web stream and an async iterable are stored alike', async (t) => {
  async function* generated() {
    yield* pieces;
  }
  for (const source of [Readable.from(pieces), ReadableStream.from(pieces), generated()]) {
    const stored = await cloud.storeStream(source);
    t.equal(stored.size, value.length);
    t.equal(digest(await buffer(cloud.loadStream(stored))), digest(value));
  }
});

t.test('a stream takes a key, a chunk size and a progress callback', async (t) => {
  const progress = [];
  await cloud.storeStream(['héllo ', 'world'], {
    key: 'k',
    chunkSize: 5,
    onProgress: (n) => progress.push(n),
  });
  t.strictSame(progress, [5, 10, 12]);
  t.equal(`${await buffer(cloud.getStream('k'))}`, 'héllo world');
});

t.test('an empty stream is an empty value, and a missing one an error', async (t) => {
  t.equal((await buffer(cloud.loadStream(await cloud.storeStream([])))).length, 0);
  await t.rejects(buffer(cloud.getStream('absent')), { code: 'NOT_FOUND' });
});

t.test('a range includes both ends, and stops at the end of the value', async (t) => {
  const edge = 256 * KiB;
  for (const whole of [value.subarray(0, 100), value]) {
    await cloud.set('k', whole);
    const ranges = [
      [0, 0],
      [5],
      [undefined, 9],
      [edge - 1, edge],
      [edge, 3 * edge - 1],
      [whole.length - 1, 2 ** 40],
      [whole.length],
      [2 ** 40],
    ];
    for (const [start, end] of ranges) {
      const expected = whole.subarray(start, (end ?? Infinity) + 1);
      t.equal(
        digest(await buffer(cloud.getStream('k', { start, end }))),
        digest(expected),
        `${start} to ${end}`,
      );
    }
  }
  await t.rejects(buffer(cloud.getStream('k', { start: 5, end: 4 })), { code: 'BAD_REQUEST' });
});

t.test('a source is read only as fast as the node takes it', async (t) => {
  let produced = 0;
  async function* source() {
    for (; produced < 40; produced++) yield value.subarray(0, MiB);
  }
  let mostAhead = 0;
  const onProgress = (taken) => (mostAhead = Math.max(mostAhead, produced * MiB - taken));
  t.equal((await cloud.storeStream(source(), { onProgress })).size, 40 * MiB);
  t.ok(mostAhead <= 4 * MiB, `at most ${mostAhead} bytes ahead`);
});

t.test('a reader gets the value that it began with, though the key is overwritten', async (t) => {
  await cloud.set('k', value);
  const stream = cloud.getStream('k');
  await once(stream, 'readable');
  await cloud.set('k', 'new');
  t.equal(digest(await buffer(stream)), digest(value));
});

t.test('a read that is destroyed or aborted lets go of the value', async (t) => {
  await cloud.set('k', value);
  const [controller, reason] = [new AbortController(), new Error('enough')];
  const [destroyed, aborted] = [cloud.getStream('k'), cloud.getStream('k', { signal: controller.signal })];
  await Promise.all([once(destroyed, 'readable'), once(aborted, 'readable')]);
  await cloud.delete('k');
  aborted.on('error', () => {});
  destroyed.destroy();
  controller.abort(reason);
  await untilEmpty(node);
  t.equal(aborted.errored, reason);
});

t.test('an aborted upload leaves nothing behind, and ends its waiting source', async (t) => {
  let isCancelled = false;
  const webStream = new ReadableStream({
    start: (queue) => queue.enqueue(value),
    cancel: () => (isCancelled = true),
  });
  const nodeStream = new PassThrough();
  nodeStream.write(value);
  for (const source of [webStream, nodeStream]) {
    const controller = new AbortController();
    const failure = failureOf(cloud.storeStream(source, { key: 'k', signal: controller.signal }));
    await untilHolds(node, 6 * MiB);
    controller.abort();
    t.equal((await failure).name, 'AbortError');
    await untilEmpty(node);
  }
  t.strictSame([isCancelled, nodeStream.destroyed], [true, true]);
});

t.test('a source that fails gives its own error, and the old value stays', async (t) => {
  await cloud.set('k', 'old');
  async function* failing() {
    yield value;
    throw new Error('the disk broke');
  }
  await t.rejects(cloud.storeStream(failing(), { key: 'k' }), { message: 'the disk broke' });
  await t.rejects(cloud.storeStream(createReadStream(lab.path('absent')), { key: 'k' }), { code: 'ENOENT' });
  t.equal(`${await cloud.get('k')}`, 'old');
  await until('its chunks are gone', async () => (await node.usedBytes()) < KiB);
});

t.test('a stream larger than the pool fails, stops its source and leaves nothing behind', async (t) => {
  let produced = 0;
  function* source() {
    for (; produced < 1000; produced++) yield value.subarray(0, MiB);
  }
  await t.rejects(cloud.storeStream(source()), { code: 'OUT_OF_MEMORY' });
  await untilEmpty(node);
  t.ok(produced < 100);
});

t.test('transfers that a restart cuts fail as unavailable, not as missing or short', async (t) => {
  await cloud.set('k', value);
  const [download, source] = [cloud.getStream('k'), new PassThrough()];
  let taken = 0;
  const upload = failureOf(cloud.storeStream(source, { onProgress: (bytes) => (taken = bytes) }));
  source.write(value.subarray(0, MiB));
  await Promise.all([once(download, 'readable'), until('the node has taken it', () => taken === MiB)]);
  await cloud.has('k');

  await node.kill();
  await node.start();
  source.end(value);
  t.equal((await upload).code, 'UNAVAILABLE');
  await t.rejects(buffer(download), { code: 'UNAVAILABLE' });
  t.equal(await node.usedBytes(), 0);
});
