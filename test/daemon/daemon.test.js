import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { takenPort, whileSuspended, writeInHome } from '../support/local.js';
import { commandFor, isAlive, Lab, launch, until } from '../support/nodes.js';

const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);
const memnode = (node) => launch([...commandFor('memnode'), '--port', '0', '-m', '8mb'], { env: node.env });

async function roundTrip(node) {
  await node.cli(['set', 'greeting', 'hello']);
  return (await node.cli(['get', 'greeting'])).stdout;
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  t.test(`memnode serves in the foreground, and ends cleanly on ${signal}`, async (t) => {
    const lab = Lab.of(t);
    const node = lab.node('foreground');
    const child = memnode(node);
    await until('it says that it runs', () => child.soFar().stderr.includes('offers 8 MiB'));
    t.equal((await node.admin.info()).pid, child.pid);
    child.kill(signal);
    t.hasStrict(await child.done, { code: 0, stdout: '' });
    t.notOk(existsSync(node.socket));
  });
}

t.test('start, status and stop tell the state, also by their exit codes', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('desk');
  const absent = await node.cli(['node', 'status', '--json']);
  t.strictSame([absent.code, JSON.parse(absent.stdout)], [3, { running: false }]);

  const { info } = await node.start();
  t.match(info, {
    running: true,
    name: 'desk',
    id: /^12D3/,
    version: /^\d+\.\d+/,
    port: Number,
    rpcPort: null,
    httpPort: null,
  });
  t.strictSame(await node.json('node', 'status'), info);
  t.match(await node.cli(['node', 'status']), { code: 0, stdout: `desk is running (process ${info.pid})` });

  t.equal((await node.cli(['node', 'stop'])).code, 0);
  t.notOk(isAlive(info.pid), 'stop returns once the process is gone');
  t.match(await node.cli(['node', 'status']), { code: 3, stderr: '`memcli node start`' });
  t.equal((await node.cli(['node', 'stop'])).code, 0, 'stopping twice is no failure');
});

t.test('the state folder and what is in it are for their owner only, whatever the umask', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('private');
  await node.sh('umask 0; mkdir "$MEMCLOUD_HOME"; memcli node start --port 0');
  const paths = ['', 'memcloud.sock', 'identity.json', 'logs/memnode.log'];
  t.strictSame(
    paths.map((path) => modeOf(join(node.home, path))),
    ['700', '600', '600', '600'],
  );
});

t.test('after SIGKILL a node restarts as itself, though its PID belongs to another process', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('phoenix');
  const { id } = node.info;
  await node.kill();
  t.ok(existsSync(node.socket), 'the socket is left behind');

  const bystander = launch(['cat']);
  t.teardown(() => bystander.kill());
  const pidFiles = readdirSync(node.home, { recursive: true }).filter((name) => name.endsWith('.pid'));
  t.equal(pidFiles.length, 1);
  writeInHome(node, pidFiles[0], `${bystander.pid}\n`);
  t.equal((await node.cli(['node', 'status'])).code, 3);
  await node.cli(['node', 'stop', '--no-drain']);

  t.equal((await node.start()).info.id, id);
  t.equal(await roundTrip(node), 'hello');
  t.ok(isAlive(bystander.pid));
});

t.test('a second start leaves a running node alone, even a suspended one', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('first');
  await node.cloud.set('kept', 'yes');
  const again = await node.cli(['node', 'start', '--name', 'second']);
  t.match(again, { code: 0, stdout: 'first is running', stderr: 'keeps its settings' });
  const rejection = { code: 1, stderr: `already running in ${node.home}, as process ${node.info.pid}` };
  t.match(await memnode(node).done, rejection);

  const [foreground, ...others] = await whileSuspended(node, () =>
    Promise.all([memnode(node).done, node.cli(['node', 'start']), node.cli(['node', 'status'])]),
  );
  t.match(foreground, rejection);
  for (const result of others) t.match(result, { code: 1, stderr: 'is running and does not answer' });
  t.equal((await node.cli(['get', 'kept'])).stdout, 'yes');
});

t.test('a node that ends while it is asked counts as not running', async (t) => {
  const lab = Lab.of(t);
  const socket = lab.path('ending.sock');
  const ending = createServer((client) => client.once('data', () => (ending.close(), client.destroy())));
  await once(ending.listen(socket), 'listening');
  t.equal((await lab.node('ending').cli(['node', 'status', '--socket', socket])).code, 3);
});

t.test('a node of another home does not take a live socket', async (t) => {
  const lab = Lab.of(t);
  const owner = await lab.start('owner');
  const intruder = lab.node('second', { env: { MEMCLOUD_SOCKET: owner.socket } });
  t.match(await memnode(intruder).done, { code: 1, stderr: `listens on ${owner.socket}` });
  t.equal((await owner.json('node', 'status')).name, 'owner');
});

t.test('several starts at once give one daemon, in a new state folder and after a crash', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('contended');
  for (const round of [1, 2]) {
    const start = () => node.json('node', 'start', '--port', '0');
    const infos = await Promise.all([start(), start(), start(), start()]);
    t.equal(new Set(infos.map(({ pid }) => pid)).size, 1);
    const starts = () => readFileSync(join(node.home, 'logs/memnode.log'), 'utf8').match(/ offers /g);
    t.equal((await until('the start is logged', () => starts()?.length >= round && starts())).length, round);
    node.info = infos[0];
    await node.kill();
  }
});

t.test('state folders too long for a socket path work, and stay apart', async (t) => {
  const lab = Lab.of(t);
  const nodes = ['a', 'b'].map((name) => lab.node(name, { home: lab.path(`${'long-'.repeat(30)}/${name}`) }));
  await Promise.all(nodes.map((node) => node.start()));
  t.strictSame(await Promise.all(nodes.map(async ({ admin }) => (await admin.info()).name)), ['a', 'b']);
  await nodes[0].kill();
  t.equal(await roundTrip(await nodes[0].start()), 'hello');
});

t.test('a socket whose own name is too long for a socket path works', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('named', { env: { MEMCLOUD_SOCKET: lab.path(`${'long-'.repeat(30)}.sock`) } });
  t.equal(await roundTrip(await node.start()), 'hello');
});

t.test('a taken port is named, with the flag to change', async (t) => {
  const lab = Lab.of(t);
  const [node, port] = [lab.node('blocked'), await takenPort(t)];
  const stderr = `Port ${port} is already in use. Give --port another`;
  t.match(await node.cli(['node', 'start', '--port', `${port}`]), { code: 1, stderr });
  t.equal((await node.cli(['node', 'status'])).code, 3);
});

t.test('a damaged or newer state file is named, and never overwritten', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('damaged');
  const cases = ['identity.json', 'trusted_devices.json'].flatMap((name) => [
    [name, '{"version": 1, "id": "12D', 'is damaged'],
    [name, '', 'is damaged'],
    [name, '{"version": 1}', 'is damaged'],
    [name, '{"version": 99}', 'has format version 99'],
  ]);
  for (const [name, contents, cause] of cases) {
    const path = writeInHome(node, name, contents);
    const result = await node.cli(['node', 'start', '--port', '0']);
    t.match(result, { code: 1, stderr: `${path} ${cause}` });
    t.equal(readFileSync(path, 'utf8'), contents);
    rmSync(path);
  }
});

t.test('a file in the place of the socket is kept', async (t) => {
  const lab = Lab.of(t);
  const path = lab.path('notes.txt');
  writeFileSync(path, 'mine');
  const result = await lab.node('careless').cli(['node', 'start', '--port', '0', '--socket', path]);
  t.match(result, { code: 1, stderr: 'is not a socket' });
  t.equal(readFileSync(path, 'utf8'), 'mine');
});

t.test('a damaged note of the last port does not keep a node from starting', async (t) => {
  const lab = Lab.of(t);
  for (const contents of ['99999', Buffer.of(0xc3, 0x28, 0xff)]) {
    const node = lab.node('forgetful');
    writeInHome(node, 'port', contents);
    await t.resolves(node.start());
  }
});
