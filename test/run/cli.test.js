// Each `memrun` command, against a real node.
import { MemRun } from 'memcloud/run';
import t from 'tap';
import { handlerSource, Project } from '../support/handlers.js';
import { failureOf } from '../support/local.js';
import { isAlive, Lab, MiB, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { onTerminal } from '../support/tmux-pane.js';

const lab = Lab.of(t);
const node = await lab.start('solo');
const project = new Project(lab, node);
const client = new MemRun(node.socket);
const memrun = (...args) => project.memrun(args);

function writeEcho(version) {
  const body = `svc.handler(async (ctx, req) => {
    if (req.say) console.log(req.say);
    if (req.fail) throw new Error(req.fail);
    while (req.until && !(await ctx.pool.has(req.until))) await new Promise((resolve) => setTimeout(resolve, 20));
    return req.bytes ? Buffer.from(req.bytes) : { version: ${version}, req, token: process.env.TOKEN };
  });`;
  return project.write('echo.ts', handlerSource({ name: 'declared', maxWorkers: 2, maxAttempts: 1 }, body));
}

const invoke = (payload, ...flags) =>
  memrun('invoke', 'echo', '--payload', JSON.stringify(payload), ...flags);

t.test('the starter deploys as it is, and answers an empty payload', async (t) => {
  t.strictSame(await project.json('ls'), []);
  t.match(await memrun('init'), { code: 0, stdout: /memrun deploy handler\.ts/ });
  t.match(await memrun('deploy', 'handler.ts'), {
    code: 0,
    stdout: /^hello is READY: .* 1 worker on solo\.\n$/,
    stderr: /^$/,
  });
  t.match(JSON.parse((await memrun('invoke', 'hello', '--sync')).stdout), { greeting: 'Hello, world!' });
});

t.test("deploy's flags override the file", async (t) => {
  const flags = [
    '--name',
    'Echo',
    '--memory',
    '300mb',
    '--disk',
    '1Gi',
    '--env',
    'TOKEN',
    '--local',
    '--json',
  ];
  const { stdout } = await project.memrun(['deploy', writeEcho(1), ...flags], { env: { TOKEN: 'a=b' } });
  t.match(JSON.parse(stdout), {
    name: 'echo',
    state: 'READY',
    local: true,
    spec: { memoryBytes: 300 * MiB, diskBytes: 1024 * MiB },
  });
  t.strictSame(await client.invoke('echo'), { version: 1, req: {}, token: 'a=b' });
});

t.test('invoke --sync prints JSON, bytes, or the error with its line', async (t) => {
  const [piped, bytes, wrapped, failed] = await Promise.all([
    project.memrun(['invoke', 'echo', '--sync', '--payload', '-'], {
      input: '{"text": "\\u009b\\u001b[2J"}',
    }),
    invoke({ bytes: [0, 255] }, '--sync'),
    invoke({ bytes: [0, 255] }, '--sync', '--json'),
    invoke({ fail: 'no\x1b[2J' }, '--sync'),
  ]);
  t.strictSame(JSON.parse(piped.stdout).req, { text: '\x9b\x1b[2J' });
  t.notMatch(piped.stdout.trimEnd(), /\p{Cc}/u);
  t.strictSame(bytes.bytes, Buffer.of(0, 255));
  t.strictSame(JSON.parse(wrapped.stdout), { base64: 'AP8=' });
  t.match(failed, { code: 1, stdout: /^$/, stderr: /Error: no\\u001b\[2J\n.*my project\/echo\.ts:5:/ });
});

t.test('a queued request has an ID, shows in the queue, and gives its result', async (t) => {
  const id = (await invoke({ until: 'gate' })).stdout.trim();
  await until('it runs', async () => (await client.result(id)).state === 'running');
  const [running, queue] = await Promise.all([memrun('result', id), project.json('queue', 'echo')]);
  t.match(running, { code: 0, stdout: /^running\n$/ });
  t.has(queue, { depth: 0, inFlight: 1, oldestMs: 0 });
  const waiting = project.json('result', id, '--wait');
  await node.cloud.set('gate', 'open');
  t.match(await waiting, { requestId: id, state: 'done', result: { req: { until: 'gate' } } });
});

t.test('a call that is aborted does not hold up close', async (t) => {
  const [leaving, controller] = [new MemRun(node.socket), new AbortController()];
  const call = failureOf(leaving.invoke('echo', { until: 'later' }, { signal: controller.signal }));
  await until('it runs', async () => (await client.queue('echo')).inFlight === 1);
  controller.abort(new Error('enough'));
  t.match(await call, { message: 'enough' });
  await t.resolves(leaving.close());
  await node.cloud.set('later', 'now');
});

t.test('the result of a failed request, or of none, exits 1', async (t) => {
  const { requestId } = await client.submit('echo', { fail: 'no data' });
  const [failed, unknown] = await Promise.all([
    memrun('result', requestId, '--wait', '--json'),
    memrun('result', 'nonsense'),
  ]);
  t.equal(failed.code, 1);
  t.match(JSON.parse(failed.stdout), { state: 'failed', error: /no data/ });
  t.match(JSON.parse(failed.stderr), { error: { code: 'HANDLER_FAILED' } });
  t.match(unknown, { code: 1, stderr: /nonsense/ });
});

t.test('logs --follow prints new lines as text, each with its origin', async (t) => {
  await client.invoke('echo', { say: 'before' });
  const logs = project.spawn(t, ['logs', 'echo', '--follow']);
  await until('it has caught up', () => logs.soFar().stdout.includes('| before'));
  const { requestId } = await client.submit('echo', { say: 'one\x1b[2J\ntwo' });
  await until('it prints the new lines', () => logs.soFar().stdout.includes('| two'));
  const lines = logs
    .soFar()
    .stdout.split('\n')
    .filter((line) => line.includes(` [${requestId}] | `));
  t.match(lines, [/^\S+Z solo\/\S+ \S+ \| one\\u001b\[2J$/, / \| two$/]);
  t.equal(logs.soFar().stdout.split('| before').length, 2);
  t.match(await project.json('logs', 'echo', '-n', '1'), { requestId, stream: 'stdout', text: 'two' });
});

t.test('a deploy that fails exits 1 with the place, and the version before serves', async (t) => {
  project.write('syntax.ts', handlerSource({ name: 'echo' }, 'svc.handler(() => ;'));
  project.write(
    'init.ts',
    handlerSource({ name: 'echo' }, `svc.handler(() => 1).initHandler(() => null.model);`),
  );
  project.write('option.ts', handlerSource({ name: 'echo', max_workers: 2 }, ''));
  for (const [file, error] of [
    ['syntax.ts', /syntax\.ts:3:19: Unexpected/],
    ['init.ts', /TypeError[^]*init\.ts:3:/],
    ['option.ts', /Write it as maxWorkers[^]*option\.ts:2:/],
  ]) {
    const { code, stdout, stderr } = await memrun('deploy', file, '--json');
    t.equal(code, 1);
    t.match(JSON.parse(stdout), { name: 'echo', state: 'FAILED', isServing: true, error });
    t.match(JSON.parse(stderr).error.message, error);
  }
  t.match((await memrun('status', 'echo')).stdout, /FAILED; the version before it serves[^]*maxWorkers/);
  t.equal((await client.invoke('echo')).version, 1);
});

t.test('ls --watch follows a redeploy, and rollback undoes that', async (t) => {
  const watch = project.spawn(t, ['ls', '--watch']);
  await until('it lists the failure', () => /^echo +FAILED/m.test(watch.soFar().stdout));
  const { deploymentId } = await project.json('deploy', writeEcho(2), '--name', 'echo');
  await until('it lists the new version', () =>
    new RegExp(`^echo +READY .* ${deploymentId}`, 'm').test(watch.soFar().stdout),
  );
  t.equal((await client.invoke('echo')).version, 2);
  t.match(await memrun('rollback', 'echo'), { code: 0, stdout: /^echo is READY/ });
  t.equal((await client.invoke('echo')).version, 1);
});

t.test('scale fixes the workers that servers lists, and delete-server ends one', async (t) => {
  t.match(await memrun('scale', 'echo', '--workers', '3'), {
    code: 0,
    stdout: /^echo has 3 workers on solo\.\n$/,
  });
  const [workers, table] = await Promise.all([
    project.json('servers', '--service', 'echo'),
    memrun('servers'),
  ]);
  const [{ id, pid }, ...others] = workers.filter(({ state }) => state === 'ready');
  t.equal(others.length, 2);
  t.match(table.stdout, new RegExp(`^${id} +echo +solo +${pid} +ready`, 'm'));
  t.equal((await memrun('delete-server', 'echo', id)).code, 0);
  await until('the worker is gone', () => !isAlive(pid));
  t.match(await memrun('scale', 'echo', '--workers', '0'), { code: 0, stdout: /no workers/ });
  t.has((await project.json('scale', 'echo', '--workers', 'auto')).spec, { minWorkers: 1, maxWorkers: 2 });
});

t.test('delete needs --force where it cannot ask', async (t) => {
  t.match(await memrun('delete', 'echo'), { code: 2, stderr: /add --force/ });
  t.strictSame(await project.json('delete', 'echo', '--force'), { name: 'echo', deleted: true });
  t.match(await memrun('status', 'echo'), { code: 1, stderr: /NOT_FOUND/ });
  t.match(await failureOf(client.invoke('echo')), { code: 'NOT_FOUND' });
});

t.test(
  'on a terminal, deploy shows progress that then goes, and delete asks',
  needs({ programs: ['tmux'] }),
  async (t) => {
    const body = `svc.handler(() => 1).initHandler(async (ctx) => {
    while (!(await ctx.pool.has('go'))) await new Promise((resolve) => setTimeout(resolve, 20));
  });`;
    const file = project.write('slow.ts', handlerSource({ name: 'slow' }, body));
    const pane = await onTerminal(t, lab, node, `memrun deploy '${file}' && memrun delete slow`);
    await pane.shows(/^Deploying slow… \d+s, 1 starting/);
    await node.cloud.set('go', '1');
    t.match(
      await pane.shows(/\[y\/N\]/),
      /^slow is READY.*\nDelete the service slow, with 1 worker on solo\?/,
    );
    await pane.press('y', 'Enter');
    t.match(await pane.shows(/exit \d/), /Deleted slow\.\nexit 0$/);
  },
);
