// `svc.serve()` and `memrun serve`.
import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { MemoryService } from 'memcloud/run';
import S3rver from 's3rver';
import t from 'tap';
import { deferred } from '../../src/base/async.ts';
import { handlerSource, Project, SAVED_AS } from '../support/handlers.js';
import { failureOf, takenPort } from '../support/local.js';
import { Lab, MiB, until } from '../support/nodes.js';

const lab = Lab.of(t);
const node = lab.node('local');
const project = new Project(lab, node);
process.env.MEMCLOUD_HOME = node.home;
for (const name of Object.keys(process.env))
  if (/^(AWS_|MEMCLOUD_SOCKET)/.test(name)) delete process.env[name];
t.capture(console, 'error');

async function post(url, payload = {}, options = {}) {
  const body = Buffer.isBuffer(payload) ? payload : JSON.stringify(payload);
  const [response] = await once(
    request(url, { method: 'POST', agent: false, ...options }).end(body),
    'response',
  );
  const { statusCode: status, headers } = response;
  const bytes = await buffer(response);
  return {
    status,
    headers,
    body: headers['content-type'] === 'application/json' ? JSON.parse(bytes) : bytes,
  };
}

async function serving(t, options, ...handler) {
  const server = await new MemoryService({ name: 'local', ...options })
    .handler(...handler)
    .serve({ port: 0 });
  t.teardown(server.close);
  return { ...server, call: (payload, options) => post(server.url, payload, options) };
}

/** Answers each request with its path and its number. */
async function startOrigin(t) {
  let count = 0;
  const server = createServer(({ url }, response) => response.end(`${url} ${++count}`)).listen(
    0,
    '127.0.0.1',
  );
  t.teardown(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

const refusal = (status, code, message) => ({ status, body: { error: { code, message } } });

t.test('POST / runs the handler after the init handler, with the declared env', async (t) => {
  const svc = new MemoryService({ name: 'local', env: { SERVE_TEST: 'set' } });
  svc.initHandler(({ setObject, requestId }) => setObject('by', `${requestId} ${process.env.SERVE_TEST}`));
  svc.handler((ctx, req) =>
    req.bytes ? Uint8Array.of(0, 255) : { req, id: ctx.requestId, by: ctx.getObject('by') },
  );
  const { url, close } = await svc.serve({ port: 0 });
  t.teardown(close);
  t.match(url, /^http:\/\/127\.0\.0\.1:\d+$/);
  const { headers, body } = await post(url, { a: 'é' });
  t.strictSame(body, { req: { a: 'é' }, id: headers['x-request-id'], by: 'init set' });
  t.strictSame((await post(url, { bytes: true })).body, Buffer.of(0, 255));
  t.strictSame((await post(url, Buffer.alloc(0))).body.req, {});
  t.strictSame((await post(url, SAVED_AS['UTF-16']('{"a": "é"}'))).body.req, { a: 'é' });
});

t.test('a wrong request is refused before the handler runs', async (t) => {
  let calls = 0;
  const { url, call } = await serving(t, {}, { stickyKey: 'user:set' }, () => ++calls);
  const good = { user: 1, set: 2 };
  t.match(await call({ user: 1 }), refusal(400, 'BAD_REQUEST', /lacks "set"/));
  t.match(await call(Buffer.from('{user')), refusal(400, 'BAD_REQUEST', /not JSON/));
  t.match(await call(Buffer.alloc(16 * MiB + 1)), refusal(413, 'TOO_LARGE', /16 MiB/));
  t.match(await call(Buffer.alloc(0), { method: 'GET' }), refusal(405, 'BAD_REQUEST', /POST/));
  t.match(await post(`${url}/other`, good), refusal(404, 'NOT_FOUND', /POST/));
  for (const headers of [
    { origin: 'https://example.com' },
    { origin: 'null' },
    { host: 'localhost.example.com' },
  ]) {
    t.match(await call(good, { headers }), refusal(403, 'UNAUTHORIZED', /./), JSON.stringify(headers));
  }
  t.equal((await call(good, { headers: { host: 'localhost:1', origin: 'http://localhost:1' } })).body, 1);
});

t.test("a handler's failure is a 500 with its stack", async (t) => {
  const { call } = await serving(t, {}, (ctx, { large }) => (large ? Buffer.alloc(17 * MiB) : null.field));
  t.match(await call(), refusal(500, 'HANDLER_FAILED', /^TypeError: .*\n +at .*serve\.test\.js:\d+:\d+\)?$/));
  t.match(await call({ large: true }), refusal(500, 'TOO_LARGE', /17 MiB/));
});

t.test('concurrency and the queue are bounds, and closing answers what was accepted', async (t) => {
  const gate = deferred();
  let [running, most] = [0, 0];
  const { call, close } = await serving(t, { concurrency: 2, queueLimit: 3 }, async () => {
    most = Math.max(most, ++running);
    await gate.promise;
    running--;
  });
  const calls = Array.from({ length: 6 }, () => call());
  t.match(await Promise.race(calls), refusal(503, 'OVERLOADED', /queueLimit/));
  const closed = close();
  gate.resolve();
  t.strictSame((await Promise.all(calls)).map(({ status }) => status).sort(), [200, 200, 200, 200, 200, 503]);
  t.equal(most, 2);
  await closed;
  t.equal((await failureOf(call())).code, 'ECONNREFUSED');
});

t.test('a request that times out is aborted, and keeps its slot until it ends', async (t) => {
  const [gate, signals] = [deferred(), []];
  const { call } = await serving(t, { concurrency: 1, timeoutSeconds: 0.05 }, (ctx) => {
    signals.push(ctx.signal);
    return gate.promise;
  });
  t.match(await call(), refusal(504, 'TIMEOUT', /50ms/));
  t.match(await call(), refusal(504, 'TIMEOUT', /50ms/));
  t.strictSame(
    signals.map(({ reason }) => reason.code),
    ['TIMEOUT'],
  );
  gate.resolve('free');
  t.equal((await call()).body, 'free');
});

t.test('requests that miss an object together make it once, and a failure is forgotten', async (t) => {
  let [gate, arrived, makes] = [deferred(), 0, 0];
  const { call } = await serving(t, {}, (ctx, { key = 'k' }) => {
    arrived++;
    if (key === 'self') return ctx.getOrCreateObject(key, () => ctx.getOrCreateObject(key, () => 1));
    return ctx.getOrCreateObject(key, () => (makes++, gate.promise));
  });
  const together = async (settle) => {
    [gate, arrived] = [deferred(), 0];
    const calls = [call(), call(), call()];
    await until('all three wait', () => arrived === 3);
    settle();
    return (await Promise.all(calls)).map(({ status }) => status);
  };
  t.strictSame(await together(() => gate.reject(new Error('no'))), [500, 500, 500]);
  t.strictSame(await together(() => gate.resolve(undefined)), [200, 200, 200]);
  t.equal((await call()).body, null);
  t.equal(makes, 2);
  t.match(await call({ key: 'self' }), refusal(500, 'HANDLER_FAILED', /waits for "self" itself/));
});

t.test('a download is cached across servers until it is refreshed', async (t) => {
  const url = `${await startOrigin(t)}/a`;
  const fetching = async (ctx, { refresh }) => [
    String(await ctx.getOrFetch(url, { refresh })),
    String(await ctx.cache.getOrFetchFromS3(new URL(url))),
    readFileSync(await ctx.getOrFetchPath(url), 'utf8'),
  ];
  const first = await serving(t, { name: 'cached' }, fetching);
  t.strictSame((await first.call()).body, ['/a 1', '/a 1', '/a 1']);
  const beside = await serving(t, { name: 'cached' }, fetching);
  t.equal((await beside.call()).body[0], '/a 2', 'one that runs at the same time has a cache of its own');
  await first.close();
  const next = await serving(t, { name: 'cached' }, fetching);
  t.equal((await next.call()).body[0], '/a 1');
  t.strictSame((await next.call({ refresh: true })).body, ['/a 3', '/a 3', '/a 3']);
});

t.test('memcloud:// is read fresh from the pool, where uploadResult writes', async (t) => {
  const { call } = await serving(t, {}, async (ctx, { url, upload, key }) => {
    if (upload) return ctx.uploadResult(upload, { key, ttlMs: 600_000 });
    const path = await ctx.getOrFetchPath(url);
    return {
      path,
      mode: statSync(path).mode & 0o777,
      texts: [readFileSync(path), await ctx.getOrFetch(url)].map(String),
    };
  });
  t.match(await call({ url: 'memcloud://k' }), refusal(500, 'HANDLER_FAILED', /memcli node start/));
  await node.start();
  t.match(await call({ url: 'memcloud://k' }), refusal(500, 'HANDLER_FAILED', /no key "k"/));
  const key = '../a b?%20é';
  for (const upload of ['first', 'second']) {
    const { body: url } = await call({ upload, key });
    t.equal(url, `memcloud://${key}`);
    const { path, ...read } = (await call({ url })).body;
    t.strictSame(read, { mode: 0o600, texts: [upload, upload] });
    t.notOk(existsSync(path), 'the file ended with its request');
  }
  t.ok((await node.cloud.inspect(key)).ttlMs > 0);
  t.match((await call({ upload: 'unnamed' })).body, /^memcloud:\/\/results\/local\/[\w-]{36}$/);
});

t.test('with results set, uploadResult writes to S3, and getOrFetch reads it back', async (t) => {
  const s3 = new S3rver({
    address: '127.0.0.1',
    port: 0,
    silent: true,
    directory: lab.path('s3'),
    configureBuckets: [{ name: 'out' }],
  });
  const { port } = await s3.run();
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
    AWS_ACCESS_KEY_ID: 'S3RVER',
    AWS_SECRET_ACCESS_KEY: 'S3RVER',
  };
  const { call, close } = await serving(t, { env, results: 's3://out/daily' }, async (ctx) => {
    const url = await ctx.uploadResult('total: 7', { key: 'März report.txt' });
    return [url, String(await ctx.getOrFetch(url))];
  });
  t.teardown(() => close().then(() => s3.close()));
  t.strictSame((await call()).body, ['s3://out/daily/März report.txt', 'total: 7']);
});

t.test('a server that cannot start says why, and leaves its port free', async (t) => {
  const svc = new MemoryService({ name: 'local' });
  t.match(await failureOf(svc.serve({ port: 0 })), { message: /has no handler/ });
  svc.handler(() => 1);
  t.match(await failureOf(svc.serve({ port: await takenPort(t) })), { message: /the port is taken/ });
  const { url, close } = await svc.serve({ port: 0 });
  await close();
  const port = Number(new URL(url).port);
  svc.initHandler(() => Promise.reject(new Error('no model')));
  for (const attempt of [1, 2])
    t.match(await failureOf(svc.serve({ port })), { message: 'no model' }, `attempt ${attempt}`);
});

t.test(
  'memrun serve installs what a file declares, and takes the place of its own call of serve',
  async (t) => {
    project.write('kit/package.json', '{"name": "kit", "version": "1.0.0"}');
    project.write('kit/shout.js', 'module.exports = (text) => text.toUpperCase();');
    const source = handlerSource(
      { name: 'loud', env: { WORD: 'declared' } },
      `import shout from 'kit/shout.js';
    svc.handler((ctx, { fail }) => { if (fail) throw new Error('asked'); return shout(process.env.WORD); });
    await svc.serve({ port: ${await takenPort(t)} });`,
    );
    const file = project.write('loud.ts', `${source}// /// script\n// dependencies = ["file:kit"]\n// ///\n`);
    const child = project.spawn(t, ['serve', 'loud.ts', '--port', '0', '--env', 'WORD=given', '--json']);
    await until('it answers or ends', () => child.soFar().stdout || child.exitCode !== null, 60_000);
    const { name, url } = JSON.parse(child.soFar().stdout || child.soFar().stderr);
    const { status, body } = await post(url);
    t.strictSame({ name, status, body }, { name: 'loud', status: 200, body: 'GIVEN' }, 'it answers', {
      printed: child.soFar().stderr,
    });
    t.match((await post(url, { fail: true })).body.error.message, `${file}:4:`);
  },
);

t.test('a declared folder that is not there fails the install, by its path', async (t) => {
  const header = '// /// script\n// dependencies = ["kit@file:absent"]\n// ///\n';
  project.write(
    'lacking.ts',
    header + handlerSource({ name: 'lacking' }, "import 'kit'; svc.handler(() => 1);"),
  );
  t.match(await project.memrun(['serve', 'lacking.ts', '--port', '0']), {
    code: 1,
    stderr: `kit is declared as file:${project.path('absent')}, which this machine does not have`,
  });
});

t.test('memrun serve does not blame the handler for a port that is taken', async (t) => {
  project.write('fine.ts', handlerSource({ name: 'fine' }, 'svc.handler(() => 1);'));
  const { stderr } = await project.memrun(['serve', 'fine.ts', '--port', String(await takenPort(t))]);
  t.match(stderr, /the port is taken\. Give another, or port 0 for any\.\n$/);
});

t.test('memrun serve exits 1 with the line at which the init handler failed', async (t) => {
  const body = `svc.handler(() => 1).initHandler(() => { throw new Error('no model'); });`;
  project.write('failing.ts', handlerSource({ name: 'failing' }, body));
  t.match(await project.memrun(['serve', 'failing.ts', '--port', '0']), {
    code: 1,
    stderr: /no model\n.*failing\.ts:3:/,
  });
});
