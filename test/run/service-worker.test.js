// A real worker process, with the test in its daemon's place. It speaks the protocol as the docs give it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { decode, encode } from '@msgpack/msgpack';
import t from 'tap';
import { bundle, readSource } from '../../src/cli/memrun/bundler/bundler.ts';
import { FrameSplitter } from '../../src/protocol/frames.ts';
import { handlerSource, Project } from '../support/handlers.js';
import { cleanEnv, commandFor, MiB, until } from '../support/nodes.js';

const project = Project.of(t);
let workers = 0;

async function startWorker(t, source, start = {}) {
  const file = project.write(`handler-${++workers}.ts`, source);
  const module = project.write(`built/${workers}.mjs`, (await bundle(readSource(file))).code);
  const child = spawn('env', ['-u', 'NODE_OPTIONS', ...commandFor('memrun'), '--worker'], {
    env: cleanEnv(project.env),
    stdio: ['ignore', 'ignore', 'inherit', 'pipe'],
  });
  const exited = once(child, 'close');
  t.teardown(() => (child.kill('SIGKILL'), exited));
  const [channel, splitter, messages] = [child.stdio[3], new FrameSplitter(256 * MiB), []];
  channel.on('data', (bytes) => {
    splitter.push(bytes);
    for (let frame; (frame = splitter.next());) messages.push(decode(frame));
  });
  const send = (message) => {
    const frame = Buffer.concat([Buffer.alloc(4), encode(message)]);
    frame.writeUInt32BE(frame.length - 4);
    channel.write(frame);
  };
  const next = (matches) => until(`the worker sends ${matches}`, () => messages.find(matches));
  const ofType = (type) => messages.filter((message) => message.type === type);
  let requests = 0;
  const request = (payload = {}) => {
    const id = ++requests;
    send({ type: 'request', id, requestId: `r${id}`, payload: Buffer.from(JSON.stringify(payload)) });
    return id;
  };
  const answer = (id) => next((message) => message.id === id);
  const socket = project.path('no.sock');
  send({
    type: 'start',
    protocol: 1,
    purpose: 'serve',
    module,
    workerId: 'w1',
    service: null,
    socket,
    ...start,
  });
  const first = await next(({ type }) => ['described', 'ready', 'failed'].includes(type));
  const call = (payload) => answer(request(payload));
  return { file, first, exited, channel, send, next, ofType, request, answer, call };
}

const serving = (t, body) => startWorker(t, handlerSource({ name: 'w' }, body));
const jsonOf = ({ data }) => JSON.parse(Buffer.from(data));

t.test('a worker describes its service without running the init handler', async (t) => {
  const body = `svc.initHandler(() => { throw new Error('ran'); }).handler({ stickyKey: 'a:b' }, () => 1);`;
  const { first, ofType } = await startWorker(t, handlerSource({ name: 'Told', env: { N: 1 } }, body), {
    purpose: 'describe',
  });
  t.strictSame(first, {
    type: 'described',
    env: { N: '1' },
    spec: {
      name: 'told',
      memoryBytes: 256 * MiB,
      diskBytes: 10_240 * MiB,
      minWorkers: 1,
      maxWorkers: 1,
      concurrency: 16,
      queueLimit: 1024,
      timeoutMs: 300_000,
      idleMs: 30_000,
      maxAttempts: 5,
      stickyKey: ['a', 'b'],
    },
  });
  t.ok(ofType('heartbeat')[0].rssBytes > 10 * MiB, 'a heartbeat came first');
});

t.test('the service is the default export, or else the only one', async (t) => {
  const head = `import { MemoryService } from 'memcloud/run';
    const make = (name) => new MemoryService({ name }).handler(() => 1);`;
  const cases = [
    ['make("a");', { spec: { name: 'a' } }],
    ['make("a"); export default make("b"); make("c");', { spec: { name: 'b' } }],
    ['make("a"); make("b");', { type: 'failed', message: /several services: a, b\. Pick one/ }],
    ['export default 1;', { type: 'failed', message: /declares no service/ }],
    ['new MemoryService({ name: "a" });', { type: 'failed', message: /a has no handler/ }],
  ];
  await Promise.all(
    cases.map(async ([body, expected]) => {
      t.match((await startWorker(t, head + body, { purpose: 'describe' })).first, expected, body);
    }),
  );
});

t.test('an init handler that throws fails the worker at the line in the source', async (t) => {
  const { first, file, exited } = await serving(
    t,
    `svc.handler(() => 1);\nsvc.initHandler(function load() { throw new TypeError('no model'); });`,
  );
  t.strictSame(first, { type: 'failed', message: `TypeError: no model\n    at load (${file}:4:41)` });
  t.equal((await exited)[0], 1);
});

t.test('whatever a handler throws is HANDLER_FAILED, and the worker goes on', async (t) => {
  const { call, file } = await serving(
    t,
    `import { MemCloudError } from 'memcloud';
    const thrown = {
      ours: () => new MemCloudError('OVERLOADED', 'not really'),
      caused: () => new Error('outer', { cause: new RangeError('inner') }),
      long: () => new Error('x'.repeat(1e6)),
      text: () => 'plain', nothing: () => undefined, object: () => ({ status: 418 }),
      hostile: () => Object.defineProperty(new Error(), 'stack', { get() { throw 1; } }),
    };
    await svc.serve({ port: 1 });
    svc.handler((ctx, { kind }) => { if (kind) throw thrown[kind](); return ctx.workerId; });`,
  );
  for (const [kind, message] of Object.entries({
    ours: /^not really\n/,
    caused: /^Error: outer\n[^]*\nCaused by: RangeError: inner\n/,
    long: /^Error: x{4000,5000}…\n +at /,
    text: /^plain$/,
    nothing: /^undefined$/,
    object: /^{ status: 418 }$/,
    hostile: /throws when it is read/,
  })) {
    const answer = await call({ kind });
    t.match(answer, { type: 'error', code: 'HANDLER_FAILED', message }, kind);
    const frames = answer.message.split('\n').filter((line) => /^ +at /.test(line));
    t.strictSame(
      frames.filter((frame) => !frame.includes(file)),
      [],
      "every frame is the user's",
    );
  }
  t.equal(jsonOf(await call()), 'w1');
});

t.test('printed lines carry the ID of their request, also from a handler that never yields', async (t) => {
  const worker = await serving(
    t,
    `svc.initHandler(() => console.log('warm'));
    let resume;
    svc.handler(async (ctx, { step }) => {
      if (step === 'spin') { console.error('spinning'); for (;;); }
      if (step === 'wait') await new Promise((resolve) => (resume = resolve)); else resume();
      const bytes = Buffer.from(step + ' é\\nunended');
      process.stdout.write(bytes.subarray(0, step.length + 2));
      await new Promise((done) => process.stdout.write(bytes.subarray(step.length + 2), done));
    });`,
  );
  await Promise.all([worker.call({ step: 'wait' }), worker.call({ step: 'go' })]);
  worker.request({ step: 'spin' });
  await worker.next(({ text }) => text === 'spinning\n');
  t.strictSame(
    worker
      .ofType('log')
      .map(({ stream, requestId, text }) => `${requestId} ${stream} ${text}`)
      .sort(),
    [
      'null stdout warm\n',
      'r1 stdout unended\n',
      'r1 stdout wait é\n',
      'r2 stdout go é\n',
      'r2 stdout unended\n',
      'r3 stderr spinning\n',
    ],
  );
});

t.test('lines that the daemon does not read are dropped and counted', async (t) => {
  const done = project.path('printed');
  const worker = await serving(
    t,
    `import { writeFileSync } from 'node:fs';
    svc.handler((ctx, { done }) => {
      for (let n = 0; n < 10_000; n++) console.log('x'.repeat(1000));
      writeFileSync(done, '');
    });`,
  );
  worker.channel.pause();
  const id = worker.request({ done });
  await until('the handler has printed', () => existsSync(done));
  worker.channel.resume();
  t.equal((await worker.answer(id)).type, 'result');
  const { text } = await worker.next(({ stream }) => stream === 'stderr');
  const dropped = Number(/^Dropped ([\d,]+) lines/.exec(text)[1].replace(',', ''));
  t.equal(dropped + worker.ofType('log').length - 1, 10_000);
});

t.test('a rejection that nothing awaits is logged, and an uncaught exception ends the worker', async (t) => {
  const worker = await serving(
    t,
    `svc.handler((ctx, { crash }) => {
      if (crash) setTimeout(() => { throw new Error('late'); });
      else Promise.reject(new Error('stray'));
    });`,
  );
  await worker.call();
  t.match(await worker.next(({ type }) => type === 'log'), {
    requestId: 'r1',
    text: /^Unhandled rejection: Error: stray/,
  });
  worker.request({ crash: true });
  t.equal((await worker.exited)[0], 1);
  t.match(worker.ofType('failed'), [{ message: /^Error: late\n.*handler-\d+\.ts:4:/ }]);
});

t.test(
  "a file is held until its request ends, or for good by an init handler or an object's making",
  async (t) => {
    const worker = await serving(
      t,
      `let early;
    svc.initHandler((ctx) => { early = ctx.getOrFetchPath('http://o/init'); });
    svc.handler(async (ctx, { url, object, forget }) => {
      if (forget) return ctx.deleteObject(forget);
      if (!object) return [await early, await ctx.getOrFetchPath(url, { refresh: true })];
      return ctx.getOrCreateObject(object, async () => {
        const path = await ctx.getOrFetchPath(url);
        if (object === 'bad') throw new Error('unreadable');
        return path;
      });
    });`,
    );
    const grant = async (name) => {
      const { ask } = await worker.next(({ url }) => url === `http://o/${name}`);
      worker.send({ type: 'granted', ask, path: `/${name}` });
    };
    const released = () =>
      worker
        .ofType('release')
        .map(({ ask }) => worker.ofType('fetch').find((fetch) => fetch.ask === ask).url);
    const callGranting = async (name, rest) =>
      (await Promise.all([worker.call({ url: `http://o/${name}`, ...rest }), grant(name)]))[0];

    await grant('init');
    t.strictSame(jsonOf(await callGranting('request')), ['/init', '/request']);
    t.equal(jsonOf(await callGranting('made', { object: 'good' })), '/made');
    t.match(await callGranting('failed', { object: 'bad' }), { message: /unreadable/ });
    t.strictSame(released(), ['http://o/request', 'http://o/failed']);
    t.strictSame(
      worker.ofType('fetch').map(({ refresh }) => refresh),
      [false, true, false, false],
    );
    await worker.call({ forget: 'good' });
    t.equal(released().at(-1), 'http://o/made');
  },
);

t.test('an abort ends the wait for a file, which is released when it comes', async (t) => {
  const worker = await serving(
    t,
    `svc.handler((ctx) => ctx.getOrFetchPath('http://o/slow').catch((error) => [error.code, ctx.signal.aborted]));`,
  );
  const id = worker.request();
  const { ask } = await worker.next(({ type }) => type === 'fetch');
  worker.send({ type: 'abort', id });
  t.strictSame(jsonOf(await worker.answer(id)), ['TIMEOUT', true]);
  worker.send({ type: 'granted', ask, path: '/slow' });
  t.equal((await worker.next(({ type }) => type === 'release')).ask, ask);
});

t.test(
  "an upload goes below the service's results, and a refusal points at the line that asked",
  async (t) => {
    const body = `svc.handler(async (ctx, { key }) => ({ url: await ctx.uploadResult('data', { key }) }));`;
    const worker = await startWorker(t, handlerSource({ name: 'w', results: 's3://bucket/out' }, body));
    const [first, second] = [worker.request({ key: 'a b.json' }), worker.request({ key: 'denied' })];
    const upload = await worker.next(({ url }) => url === 's3://bucket/out/a b.json');
    t.equal(Buffer.from(upload.data).toString(), 'data');
    worker.send({ type: 'granted', ask: upload.ask, path: null });
    t.strictSame(jsonOf(await worker.answer(first)), { url: upload.url });

    const { ask } = await worker.next(({ url }) => url?.endsWith('denied'));
    worker.send({ type: 'refused', ask, code: 'UNAUTHORIZED', message: 'No keys.' });
    t.match(await worker.answer(second), {
      code: 'HANDLER_FAILED',
      message: /No keys\.\n.*handler-\d+\.ts:3:/,
    });
  },
);

t.test('a worker ignores a message that it does not know, and exits when its channel closes', async (t) => {
  const worker = await serving(t, `setInterval(() => {}, 1000); svc.handler(() => Uint8Array.of(1, 2));`);
  worker.send({ type: 'from-a-later-release' });
  const { format, data } = await worker.call();
  t.strictSame([format, ...data], ['bytes', 1, 2]);
  worker.channel.end();
  t.equal((await worker.exited)[0], 0);
});

t.test('a person who runs --worker is told what it is', async (t) => {
  t.match(await project.memrun(['--worker']), { code: 2, stderr: /memrun serve FILE/ });
});
