// Services through the HTTP API: by their own path, by the SDK, and by `memrun --profile`.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { MemCloud } from 'memcloud';
import { MemRun } from 'memcloud/run';
import t from 'tap';
import { handlerSource, Project, SAVED_AS } from '../../support/handlers.js';
import { inParallel, Lab, run, until } from '../../support/nodes.js';
import { needs } from '../../support/requirements.js';
import { Api, httpError } from './support.js';

const lab = Lab.of(t);
const [desk, tower] = await lab.pool({ desk: '16mb', tower: '16mb' });
const api = await Api.of(desk);
// Its state folder has no node, so a command that did not use the profile would exit 3.
const project = new Project(lab);
const profile = (url, token = api.token) => `[far]\napi_url = "${url}"\napi_token = "${token}"\n`;
const useProfile = (text) => project.write('.memrunctl/config.toml', text);
const memrun = (...args) => project.memrun([...args, '--profile', 'far']);
const json = (...args) => project.json(...args, '--profile', 'far');
const invoke = (body, name = 'echo') => api.send('POST', `/services/${name}/invoke`, { body });

const ECHO = `svc.handler(async (ctx, request) => {
  if (request.fail) throw new Error('As asked.');
  if (request.say) console.log(request.say);
  if (request.waitMs) await new Promise((resolve) => setTimeout(resolve, request.waitMs));
  return request.bytes ? Buffer.from(request.bytes) : request;
});`;

t.test('memrun deploys, calls and watches a service through a profile’s API', async (t) => {
  useProfile(profile(api.url));
  project.write('echo.ts', handlerSource({ name: 'echo' }, ECHO));
  t.match(await json('deploy', 'echo.ts', '--env', 'A=b'), { name: 'echo', state: 'READY' });
  t.same(await json('invoke', 'echo', '--sync', '-p', '{"say":"grüß dich"}'), { say: 'grüß dich' });
  const { requestId } = await json('invoke', 'echo', '-p', '{"bytes":[255,0]}');
  t.same((await memrun('result', requestId, '--wait')).bytes, Buffer.of(255, 0));
  const commands = [
    [['ls'], /echo +READY/],
    [['status', 'echo'], /READY/],
    [['servers'], /worker-.*desk/],
    [['queue', 'echo', '--json'], /"depth":0/],
    [['logs', 'echo'], /grüß dich/],
    [['scale', 'echo', '--workers', '1'], /echo/],
  ];
  await inParallel(commands.length, 2, async (at) =>
    t.match(await memrun(...commands[at][0]), { code: 0, stdout: commands[at][1] }, commands[at][0][0]),
  );
});

t.test('a payload is the body, and the result is the reply', async (t) => {
  const reply = await invoke('{"n":1}', 'Echo');
  t.match(reply, {
    status: 200,
    text: '{"n":1}',
    headers: { 'content-type': 'application/json', 'x-request-id': /./ },
  });
  t.same((await invoke()).json, {});
  t.same((await invoke(SAVED_AS['UTF-16']('{"a":"é"}\r\n'))).json, { a: 'é' });
  t.match(await invoke('{"bytes":[60,98,62]}'), {
    text: '<b>',
    headers: { 'content-type': 'application/octet-stream' },
  });
  t.match(await invoke('{"fail":true}'), httpError(500, 'HANDLER_FAILED', /As asked/));
  t.match(await invoke('n=1'), httpError(400, 'BAD_REQUEST', /not JSON/));
  t.match(await invoke('{}', 'nobody'), httpError(404, 'NOT_FOUND', /no service "nobody"/));
  t.match(await invoke('{}', 'a%22b'), httpError(400, 'BAD_REQUEST', /not a service name/));
});

t.test('the overview adds up the requests through every member', async (t) => {
  const [before] = (await api.overview()).services;
  const client = new MemRun(tower.socket);
  await client.invoke('echo', { waitMs: 100 });
  await t.rejects(client.invoke('echo', { fail: true }));
  const { services } = await api.untilOverview(
    'both are counted',
    (all) => all.services[0].requests === before.requests + 2,
  );
  t.has(services, [
    { name: 'echo', failures: before.failures + 1, queue: { depth: 0 }, workers: [{ node: 'desk' }] },
  ]);
  t.ok(services[0].p50Ms > 0 && services[0].p99Ms >= 95);
});

t.test(
  'the metrics have the services, and promtool accepts them',
  needs({ programs: ['promtool'] }),
  async (t) => {
    const valueIn = (text, series) =>
      Number(
        text
          .split('\n')
          .find((line) => line.startsWith(`memcloud_service_${series} `))
          .split(' ')[1],
      );
    const before = (await api.send('GET', '/metrics')).text;
    await invoke('{"fail":true}');
    const { text } = await api.send('GET', '/metrics');
    for (const series of ['request_duration_seconds_count{service="echo"}', 'failures_total{service="echo"}'])
      t.equal(valueIn(text, series), valueIn(before, series) + 1, series);
    t.equal(valueIn(text, 'workers{service="echo",state="ready"}'), 1);
    t.notMatch(text, 'nobody', 'a name that a client made up is no label');
    t.match(await run(['promtool', 'check', 'metrics'], { input: text }), { code: 0, stderr: /^$/ });
  },
);

t.test('the SDK calls through the API, gives up when told to, and closes after its calls', async (t) => {
  const target = { url: api.url, token: api.token };
  const client = new MemRun(target);
  const numbers = Array.from({ length: 40 }, (_, number) => ({ number }));
  t.same(await Promise.all(numbers.map((payload) => client.invoke('echo', payload))), numbers);

  const aborter = new AbortController();
  const aborted = client.invoke('echo', { waitMs: 60_000 }, aborter);
  await until('it runs', async () => (await client.queue('echo')).inFlight > 0);
  aborter.abort(new Error('Enough.'));
  await t.rejects(aborted, { message: 'Enough.' });
  await t.rejects(new MemRun({ ...target, timeoutMs: 1000 }).invoke('echo', { waitMs: 60_000 }), {
    code: 'TIMEOUT',
  });

  const [last] = await Promise.all([client.invoke('echo', { waitMs: 20 }), client.close()]);
  t.same(last, { waitMs: 20 });
  t.throws(() => new MemCloud(target), { message: /Only MemRun/ });
});

t.test('a wrong token says so, and a URL with no node behind it exits 3', async (t) => {
  useProfile(profile(api.url, 'stale'));
  t.match(await memrun('ls'), { code: 1, stderr: /says that the token is wrong.*\[UNAUTHORIZED\]/ });

  const servers = {
    'socket hang up|ECONNRESET': createServer((socket) => socket.destroy()), // As `ssh -L` does with no node.
    'answered HTTP 404, and not as a MemCloud node': createHttpServer((_, response) =>
      response.writeHead(404).end('<h1>'),
    ),
  };
  for (const [cause, server] of Object.entries(servers)) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    useProfile(profile(`localhost:${server.address().port}`));
    t.match(await memrun('invoke', 'echo'), { code: 3, stderr: new RegExp(cause) });
    await once(server.close(), 'close');
  }
  t.match(await memrun('ls'), {
    code: 3,
    stderr: /No MemCloud node answers at http:\/\/localhost:\d+ \(.*ECONNREFUSED/,
  });
});

t.test('the URL that `memcli dashboard` prints is a profile by itself', async (t) => {
  useProfile(`[far]\nAPI-URL = " ${(await desk.admin.openHttp()).dashboardUrl} "\n`);
  t.match(await memrun('serve', 'echo.ts'), { code: 2, stderr: /Leave --profile out/ });
  t.match(await memrun('delete', 'echo', '--force'), { code: 0 });
  t.same((await api.overview()).services, []);
});
