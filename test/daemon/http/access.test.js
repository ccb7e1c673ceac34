// Who gets into the HTTP API, and how it is opened.
import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { MAX_TICKETS } from '../../../src/daemon/http/tickets.ts';
import { Lab, run, until } from '../../support/nodes.js';
import { needs } from '../../support/requirements.js';
import { Api, httpError } from './support.js';

const lab = Lab.of(t);
const node = await lab.start('desk');
const token = readFileSync(join(node.home, 'token'), 'utf8');
const anonymous = { headers: { authorization: undefined } };
let api;

t.test('the API is closed until `memcli dashboard` asks, and then stays on its port', async (t) => {
  t.equal(node.info.httpPort, null);
  const [first, second] = await Promise.all([node.json('dashboard'), node.cli(['dashboard', '--no-open'])]);
  api = await Api.of(node);
  t.same(first, { url: `http://127.0.0.1:${api.port}/#token=${token}` });
  t.match(second, { code: 0, stdout: `${first.url}\n` });
  t.equal((await node.admin.info()).httpPort, api.port);
  t.match(await lab.node('absent').cli(['dashboard']), { code: 3 });
});

t.test('it listens on 127.0.0.1 alone', needs({ linux: true }), async (t) => {
  await t.rejects(once(connect(api.port, '127.0.0.2'), 'connect'), { code: 'ECONNREFUSED' });
});

t.test('everything but the page needs the token', async (t) => {
  await node.cloud.set('secret', 'value');
  const guarded = [
    'POST /api/Flush',
    'GET /keys/secret',
    'PUT /keys/secret',
    'DELETE /keys/secret',
    'POST /blocks',
  ].concat([
    'GET /blocks/1',
    'GET /metrics',
    'POST /services/a/invoke',
    'GET /../token',
    `GET /metrics?token=${token}`,
  ]);
  for (const line of guarded) {
    const reply = await api.send(...line.split(' '), anonymous);
    t.match(
      reply,
      { ...httpError(401, 'UNAUTHORIZED', /Bearer TOKEN/), headers: { 'www-authenticate': 'Bearer' } },
      line,
    );
  }
  const withHeader = (authorization) => api.send('GET', '/keys/secret', { headers: { authorization } });
  for (const wrong of [`Bearer ${token}0`, `Bearer ${token.slice(1)}`, 'Bearer', `Basic ${token}`, token])
    t.match(await withHeader(wrong), httpError(401, 'UNAUTHORIZED'));
  t.match(await withHeader(`bearer  ${token}`), { status: 200, text: 'value' });
});

t.test('a foreign Host or Origin is refused, and a forwarded port is not', async (t) => {
  const statusWith = async (headers, path = '/api/Stats') =>
    (await api.send(path === '/' ? 'GET' : 'POST', path, { headers })).status;
  for (const host of ['example.com', `localhost.example.com:${api.port}`, '127.0.0.1.example.com']) {
    t.equal(await statusWith({ host }), 403, host);
    t.equal(await statusWith({ host }, '/'), 403, `${host}, for the page`);
  }
  for (const origin of ['http://example.com', 'null', 'http://127.0.0.1:1', `https://127.0.0.1:${api.port}`])
    t.equal(await statusWith({ origin }), 403, origin);
  for (const host of ['localhost:9000', 'LOCALHOST', '[::1]:9000', '127.0.0.1:9000'])
    t.equal(await statusWith({ host, origin: `http://${host}` }), 200, host);
});

t.test('the page is served to anyone, under a strict policy and without the token in it', async (t) => {
  const types = {
    '/': 'text/html',
    '/app.js': 'text/javascript',
    '/app.css': 'text/css',
    '/icon.svg': 'image/svg+xml',
  };
  for (const [path, type] of Object.entries(types)) {
    const { status, headers, text } = await api.send('GET', path, anonymous);
    t.match(
      { status, ...headers },
      {
        status: 200,
        'content-type': type,
        'x-content-type-options': 'nosniff',
        'referrer-policy': 'no-referrer',
      },
    );
    t.match(
      headers['content-security-policy'],
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'; require-trusted-types-for/,
    );
    t.ok(text.length > 0 && !text.includes(token));
  }
});

t.test('a browser is opened with a link that works once, and never with the token', async (t) => {
  const [browser, seen] = [lab.path('my browser'), lab.path('seen')];
  writeFileSync(browser, '#!/bin/sh\nprintf %s "$*" > "$SEEN.new" && mv "$SEEN.new" "$SEEN"\n');
  chmodSync(browser, 0o755);
  t.match(await node.cli(['dashboard'], { env: { BROWSER: browser, SEEN: seen } }), {
    code: 0,
    stderr: /^$/,
  });
  await until('the browser has run', () => existsSync(seen));
  const link = readFileSync(seen, 'utf8');
  t.notMatch(link, token);
  const follow = (url) => api.send('GET', new URL(url).pathname, anonymous);
  t.match(await follow(link), { status: 303, headers: { location: `/#token=${token}` } });
  t.match(await follow(link), httpError(403, 'UNAUTHORIZED', /has been used/));

  const links = [];
  while (links.length <= MAX_TICKETS) links.push((await node.admin.openHttp()).onceUrl);
  t.same(
    [(await follow(links[0])).status, (await follow(links[1])).status],
    [403, 303],
    'the oldest is evicted',
  );

  const noBrowser = await node.cli(['dashboard'], { env: { BROWSER: lab.path('missing') } });
  t.match(noBrowser, { code: 0, stdout: /#token=/, stderr: /No browser could be opened.*ssh -L/ });
});

t.test('another user of the machine cannot use that link', needs({ root: true }), async (t) => {
  const { onceUrl } = await node.admin.openHttp();
  const script = `process.setuid(65534); http.get(process.argv[1], (reply) => reply.pipe(process.stdout));`;
  t.match(
    (await run([process.execPath, '-e', script, onceUrl])).stdout,
    /is for the user that the node runs as/,
  );
  t.match(await api.send('GET', new URL(onceUrl).pathname, anonymous), { status: 303 }, 'or use it up');
});

t.test(
  '--http-port, its variable and its setting open the API at start, and a taken port is named',
  async (t) => {
    const taken = createServer().listen(0, '127.0.0.1');
    await once(taken, 'listening');
    const { port } = taken.address();
    const fixed = lab.node('fixed');
    const inUse = { code: 1, stderr: `Port ${port} is already in use. Give --http-port another` };
    const start = ['node', 'start', '--port', '0'];
    t.match(await fixed.cli([...start, '--http-port', String(port)]), inUse);
    t.match(await fixed.cli(start, { env: { MEMCLOUD_HTTP_PORT: String(port) } }), inUse);
    await once(taken.close(), 'close');

    writeFileSync(join(fixed.home, 'config.toml'), `http_port = ${port}\n`);
    t.equal((await fixed.start()).info.httpPort, port);
    t.equal((await fetch(`http://127.0.0.1:${port}/metrics`)).status, 401);
    t.same(await (await Api.of(fixed)).call('Shutdown'), { res: 'Success' }, 'the last reply gets out');
  },
);
