// The binary, away from the checkout, on a machine with no Node and no npm.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { handlerSource } from '../../support/handlers.js';
import { MiB, ROOT } from '../../support/nodes.js';
import { BareUser, BINARY } from './support.js';

const user = new BareUser(t);
const { project } = user;
user.binary = project.path('memcloud');
copyFileSync(BINARY, user.binary);

/** Flags for some other Node. Either would stop this one from starting. */
const env = { NODE_OPTIONS: '--flag-of-a-later-node --require=/no/such/hook.js' };
const memcloud = (...args) => user.run(args, { env });
const invoke = (payload) =>
  memcloud('memrun', 'invoke', 'typed', '--sync', '--payload', JSON.stringify(payload));

const HANDLER = `svc.handler(async (ctx, req: { fail?: string; hoard?: boolean }) => {
  if (req.fail) throw new Error(req.fail);
  for (const kept: object[] = []; req.hoard; ) kept.push({ at: kept.length });
  const { getHeapStatistics } = await import('node:v8');
  return { heapBytes: getHeapStatistics().heap_size_limit, canCollect: 'gc' in globalThis };
});`;
project.write('typed.ts', handlerSource({ name: 'typed', maxAttempts: 1 }, HANDLER));

t.test("it runs a node and streams, whatever the user's NODE_OPTIONS", async (t) => {
  t.match(await user.startNode({ env }), { code: 0, stderr: /^$/ });
  const input = randomBytes(20 * MiB);
  t.match(await user.run(['memcli', 'stream', '--key', 'big'], { env, input }), { code: 0 });
  t.ok((await memcloud('memcli', 'get', 'big')).bytes.equals(input));
});

t.test("it serves the dashboard's files as they were built", async (t) => {
  const { url } = JSON.parse((await memcloud('memcli', 'dashboard', '--no-open', '--json')).stdout);
  for (const name of readdirSync(join(ROOT, 'dist/dashboard'))) {
    const response = await fetch(new URL(name === 'index.html' ? '/' : `/${name}`, url));
    t.ok((await response.text()) === readFileSync(join(ROOT, 'dist/dashboard', name), 'utf8'), name);
  }
});

t.test("it deploys a TypeScript handler, under its heap limit and the service's own flags", async (t) => {
  const deployed = await memcloud('memrun', 'deploy', 'typed.ts', '--env', 'NODE_OPTIONS=--expose-gc');
  t.match(deployed, { code: 0, stdout: /^typed is READY/, stderr: /^$/ });
  const { heapBytes, canCollect } = JSON.parse((await invoke({})).stdout);
  t.ok(heapBytes > 200 * MiB && heapBytes <= 256 * MiB, `the heap may grow to ${heapBytes} bytes`);
  t.equal(canCollect, true);
  t.notMatch((await memcloud('memrun', 'logs', 'typed')).stdout, /warning/i);
});

t.test("a handler's error names its own line, and none of the binary's", async (t) => {
  const { code, stderr } = await invoke({ fail: 'no data' });
  t.equal(code, 1);
  const [frame, ...others] = stderr.match(/^\s+at .*/gm);
  t.match(frame, /my project\/typed\.ts:4:/);
  t.strictSame(others, []);
});

t.test('a worker that outgrows its memory is replaced', async (t) => {
  t.match(await invoke({ hoard: true }), { code: 1, stderr: /ran out of memory: it went past its 256 MiB/ });
  t.match(await invoke({}), { code: 0 });
});

t.test('it serves a handler that fetches over HTTP', async (t) => {
  const origin = createServer((_, response) => response.end('from the origin')).listen(0, '127.0.0.1');
  t.teardown(() => origin.close().closeAllConnections());
  await once(origin, 'listening');
  const body = `svc.handler(async (ctx) => String(await ctx.getOrFetch('http://127.0.0.1:${origin.address().port}/')));`;
  const { url } = await user.serve(t, project.write('fetch.ts', handlerSource({ name: 'fetch' }, body)));
  t.equal(await (await fetch(url, { method: 'POST' })).json(), 'from the origin');
});

t.test('inline dependencies need npm, and the error says so', async (t) => {
  const block = '// /// script\n// dependencies = ["csv-parse@^5"]\n// ///\n';
  project.write('needy.ts', block + handlerSource({ name: 'needy' }, 'svc.handler(() => 1);'));
  const refusal = { code: 1, stderr: /npm is not on the PATH\. Install Node\.js with npm/ };
  t.match(await memcloud('memrun', 'deploy', 'needy.ts'), refusal);
  t.match(await user.serve(t, 'needy.ts'), refusal);
});
