// What a service's options mean, and what is said of wrong ones.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import * as pool from 'memcloud';
import * as run from 'memcloud/run';
import t from 'tap';
import { RUNTIME_EXPORTS } from '../../src/run/bundle/contract.ts';
import { declare, stickyFieldsOf } from '../../src/run/handler/declaration.ts';
import { encodeResult } from '../../src/run/handler/results.ts';
import { decodeResult } from '../../src/sdk/memrun-payload.ts';
import { failureOf } from '../support/local.js';
import { MiB } from '../support/nodes.js';
import { property } from '../support/properties.js';

const { JsonText, MemoryService, MemRun } = run;

t.test('a bundle can import all that the libraries export', async (t) => {
  t.strictSame([...RUNTIME_EXPORTS.memcloud].sort(), Object.keys(pool));
  t.strictSame([...RUNTIME_EXPORTS['memcloud/run']].sort(), Object.keys(run));
});

t.test('options become a spec in bytes and milliseconds', async (t) => {
  const specOf = (options) => declare({ name: 's', ...options }).spec;
  t.has(specOf({ memory: undefined }), { memoryBytes: 1024 * MiB, minWorkers: 1, maxWorkers: 1 });
  t.has(specOf({ memory: '1.5 GB', disk: 4096 }), { memoryBytes: 1536 * MiB, diskBytes: 4096 });
  t.has(specOf({ timeoutSeconds: 0.25, idleSeconds: 0 }), { timeoutMs: 250, idleMs: 0 });
  t.has(specOf({ minWorkers: 3 }), { minWorkers: 3, maxWorkers: 3 });
  t.has(specOf({ minWorkers: 0 }), { minWorkers: 0, maxWorkers: 1 });
  t.has(specOf({ maxWorkers: 4 }), { minWorkers: 1, maxWorkers: 4 });
  t.equal(declare({ name: 's', results: 's3://b' }).resultsUrl, 's3://b/');
  t.strictSame(stickyFieldsOf({ stickyKey: 'user_id : dataset_id' }), ['user_id', 'dataset_id']);
  t.strictSame(stickyFieldsOf({ stickyKey: ['a:b'] }), ['a:b']);
});

t.test('a wrong option is refused with its fix', async (t) => {
  for (const [options, message] of [
    [{ name: undefined }, /needs a name/],
    [{ name: 'my_service' }, /not a service name.*doc-search/],
    [{ max_workers: 2 }, /no option "max_workers"\. Write it as maxWorkers\./],
    [{ cpus: 2 }, /no option "cpus"\. Its options are name, memory/],
    [{ memory: 512 }, /memory: 512 B is too little.*with its unit/],
    [{ disk: 'plenty' }, /disk: "plenty" is not a size/],
    [{ maxWorkers: 0 }, /maxWorkers: Give a whole number from 1 to 64, not 0/],
    [{ minWorkers: 3, maxWorkers: 2 }, /Raise maxWorkers/],
    [{ concurrency: '4' }, /concurrency: Give a whole number .* not '4'/],
    [{ timeoutSeconds: Infinity }, /timeoutSeconds: Give a number of seconds from 0.001 to 86400/],
    [{ env: { TOKEN: undefined } }, /TOKEN is undefined.*`--env TOKEN`/],
    [{ env: { 'A=B': 'c' } }, /not a variable's name/],
    [{ env: { A: {} } }, /JSON\.stringify/],
    [{ results: 'https://example.com' }, /s3:\/\/bucket\/prefix/],
  ]) {
    t.throws(() => new MemoryService({ name: 's', ...options }), { code: 'BAD_REQUEST', message });
  }
  t.throws(() => new MemoryService('s'), { message: /takes an object of options/ });
});

t.test('a wrong or second handler is refused', async (t) => {
  const [svc, handler] = [new MemoryService({ name: 's' }), () => 1];
  t.throws(() => svc.handler({ sticky_key: 'a' }, handler), { message: /Write it as stickyKey/ });
  t.throws(() => svc.handler({ stickyKey: 'a::b' }, handler), { message: /field names/ });
  t.throws(() => svc.handler({ stickyKey: 'a' }), { message: /takes a function/ });
  t.throws(() => svc.initHandler(), { message: /takes a function/ });
  svc.handler(handler).initHandler(handler);
  t.throws(() => svc.handler(handler), { message: /has a handler already/ });
  t.throws(() => svc.initHandler(handler), { message: /has an init handler already/ });
});

const optionNames = fc.constantFrom(
  'name',
  'memory',
  'disk',
  'minWorkers',
  'maxWorkers',
  'timeoutSeconds',
  'env',
);
const optionValues = fc.oneof(
  fc.nat(70),
  fc.constantFrom('1Gi', '\x1b[2J'),
  fc.anything({ withBigInt: true }),
);

property(
  t,
  'any options give a sound spec, or a printable refusal',
  { cases: [fc.dictionary(optionNames, optionValues, { maxKeys: 2 })], runs: 1000 },
  (options) => {
    let spec;
    try {
      ({ spec } = declare({ name: 's', ...options }));
    } catch (error) {
      assert.equal(error.code, 'BAD_REQUEST');
      return assert.doesNotMatch(error.message, /\p{Cc}/u);
    }
    const { name, stickyKey, ...numbers } = spec;
    assert.ok(name !== '' && stickyKey.length === 0 && Object.values(numbers).every(Number.isSafeInteger));
    assert.ok(spec.minWorkers <= spec.maxWorkers && spec.maxWorkers >= 1 && spec.timeoutMs >= 1);
  },
);

property(t, 'a JSON result arrives as it was returned', { cases: [fc.jsonValue()] }, (value) =>
  assert.equal(JSON.stringify(decodeResult(encodeResult(value))), JSON.stringify(value)),
);

t.test('a result is bytes or JSON, and anything else is refused', async (t) => {
  const carried = (value) => decodeResult(encodeResult(value));
  t.equal(carried(undefined), null);
  t.strictSame(carried(Uint8Array.of(1, 2, 3).subarray(1)), Buffer.of(2, 3));
  t.strictSame(carried(Uint8Array.of(7).buffer), Buffer.of(7));
  const circle = {};
  circle.self = circle;
  t.strictSame(carried({ next: 2, arrayBuffer: 'x' }), { next: 2, arrayBuffer: 'x' });
  const unread = [new Map([[1, 2]]).values(), Readable.from(['a']), new Response('a'), new Blob(['a'])];
  for (const value of [{ n: 1n }, circle, () => 1, Symbol(), new Map([[1, 2]]), ...unread]) {
    t.throws(() => encodeResult(value), {
      code: 'HANDLER_FAILED',
      message: /^The handler's result cannot be JSON: .+\. Return/,
    });
  }
  t.equal(encodeResult(Buffer.alloc(16 * MiB)).data.length, 16 * MiB);
  t.throws(() => encodeResult('x'.repeat(16 * MiB)), { code: 'TOO_LARGE', message: /uploadResult/ });
});

t.test('the client refuses a payload that cannot be sent, before it looks for a node', async (t) => {
  const client = new MemRun('/nowhere/memcloud.sock');
  t.match(await failureOf(client.invoke('s', 'x'.repeat(16 * MiB))), { code: 'TOO_LARGE' });
  t.match(await failureOf(client.submit('s', { n: 1n })), { code: 'BAD_REQUEST', message: /cannot be JSON/ });
  t.match(await failureOf(client.invoke('s', Buffer.of(1))), { code: 'BAD_REQUEST', message: /not bytes/ });
  t.throws(() => new JsonText('{a: 1}'), { code: 'BAD_REQUEST' });
  t.equal((await failureOf(client.invoke('s', {}, { signal: AbortSignal.abort() }))).name, 'AbortError');
  t.match(await failureOf(client.invoke('s')), { code: 'NOT_RUNNING' });
});
