import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import t from 'tap';
import { Systemd } from '../../src/platform/services/systemd.ts';
import { takenPort } from '../support/local.js';
import { isAlive, Lab, MiB, run, until } from '../support/nodes.js';
import { needsSystemd, UserManager } from '../support/systemd.js';

const AWKWARD = `50% of $HOME & \${USER}; "it's" \\ é`;

t.test('with no systemd in reach, install-service says what to do and writes nothing', async (t) => {
  const lab = Lab.of(t);
  const node = lab.node('alone', { env: { HOME: lab.folder, XDG_CONFIG_HOME: '' } });
  const withoutTools = (args) => run(['env', `PATH=${lab.folder}`, ...node.command(args)], { env: node.env });
  t.match(await withoutTools(['node', 'install-service']), {
    code: 1,
    stderr: /out of reach.* is not on the PATH/,
  });
  t.match(await withoutTools(['node', 'install-service', '-m', 'lots']), {
    code: 2,
    stderr: 'is not a size',
  });
  t.match(await withoutTools(['node', 'uninstall-service']), { code: 0, stdout: 'No service is installed' });
  t.strictSame(readdirSync(lab.folder), []);
});

t.test('under a real systemd', needsSystemd(), async (t) => {
  const lab = Lab.of(t);
  const user = lab.path('user');
  mkdirSync(user);
  const systemd = new UserManager(lab, user);
  t.teardown(() => systemd.logOut());
  await systemd.logIn();

  const node = lab.node(AWKWARD, { home: lab.path(AWKWARD), env: systemd.env });
  const peer = await lab.start('peer');
  const install = (...flags) => node.cli(['node', 'install-service', '--port', '0', ...flags]);
  const status = () => node.json('node', 'status');
  const state = () => systemd.show(unit, 'MainPID', 'SubState');
  let file, unit;

  await t.test('a service that cannot start is not left installed', async (t) => {
    t.match(await node.cli(['node', 'install-service', '--port', String(await takenPort(t))]), {
      code: 1,
      stderr: /did not start under systemd.*journalctl/,
    });
    t.notOk(existsSync(join(user, '.config/systemd')));
  });

  await t.test('the node gets its flags and variables as they were typed, and no secrets', async (t) => {
    const { token } = await peer.admin.invite();
    const env = { MEMCLOUD_MEMORY: '24mb', AWS_SECRET_ACCESS_KEY: 'hush' };
    const flags = ['--name', AWKWARD, '--port', '0', '--join', token, '--json'];
    const { stdout, stderr } = await node.cli(['node', 'install-service', ...flags], { env });
    t.match(JSON.parse(stdout), { installed: true, manager: 'systemd', started: true });
    t.match(stderr, 'loginctl enable-linger');
    file = JSON.parse(stdout).file;
    unit = basename(file);
    t.has(await status(), { name: AWKWARD, limitBytes: 24 * MiB, pid: Number((await state()).MainPID) });
    t.strictSame(await node.connected(), ['peer']);
    t.notMatch(readFileSync(file, 'utf8'), new RegExp(`hush|${token}`));
  });

  await t.test('it hands its data over at a logout, and is back at the next login', async (t) => {
    const { id } = await node.cloud.storeStream([Buffer.alloc(2 * MiB, 1)]);
    const keys = Array.from({ length: 20 }, (_, index) => `key ${index}`);
    for (const key of keys) await node.cloud.set(key, key, { replicas: 1 });
    await systemd.logOut();
    t.equal((await peer.cloud.load(id)).length, 2 * MiB);
    t.strictSame((await Promise.all(keys.map((key) => peer.cloud.get(key)))).map(String), keys);
    await systemd.logIn();
    await peer.untilConnectedTo(node);
  });

  await t.test('a crash makes a restart due, and `node stop` calls it off', async (t) => {
    process.kill((await status()).pid, 'SIGKILL');
    await until('a restart is due', async () => (await state()).SubState === 'auto-restart');
    await node.stop();
    t.match(await state(), { MainPID: '0', SubState: /^(dead|failed)$/ });
  });

  await t.test('`node start` starts the service, and it stays stopped after `node stop`', async (t) => {
    const { name, pid } = await node.json('node', 'start');
    t.strictSame([name, await state()], [AWKWARD, { MainPID: String(pid), SubState: 'running' }]);
    await node.admin.shutdown(); // As a program does it, with no word to systemd.
    await until('the node is gone', async () => (await state()).MainPID === '0');
    t.equal((await state()).SubState, 'dead');
  });

  await t.test('a node that runs outside the service is left alone, with its data', async (t) => {
    t.match(await node.cli(['node', 'start', '--port', '0', '--name', 'by hand']), {
      code: 0,
      stderr: 'starts outside its service',
    });
    const { pid } = await status();
    t.match(await node.cli(['node', 'uninstall-service']), { code: 0, stdout: 'left alone' });
    t.match(await install('--name', 'renamed'), { code: 0, stderr: 'already running' });
    t.has(await status(), { pid, name: 'by hand' });
    await node.stop();
    t.has(await node.json('node', 'start'), { name: 'renamed' });
  });

  await t.test('uninstall-service loses no data unless it is told to, and leaves nothing', async (t) => {
    await until('the peer is back', async () => (await node.connected()).length > 0);
    await node.cloud.set('only here', 'v', { peer: 'renamed' });
    const { pid } = await status();
    t.match(await node.cli(['node', 'uninstall-service']), { code: 1, stderr: 'would be lost' });
    t.ok(isAlive(pid) && existsSync(file));
    t.has(await node.json('node', 'uninstall-service', '--no-drain'), { removed: true });
    t.notOk(isAlive(pid));
    t.strictSame(readdirSync(join(user, '.config')), []);
    t.strictSame(await systemd.show(unit, 'LoadState'), { LoadState: 'not-found' });
  });

  await t.test("a unit of the user's own is neither replaced nor removed", async (t) => {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, '[Unit]\n');
    t.match(await install(), { code: 1, stderr: 'was not written by memcli' });
    t.has(await node.json('node', 'uninstall-service'), { removed: false });
    t.equal(readFileSync(file, 'utf8'), '[Unit]\n');
  });

  await t.test('a program runs from any path, with any arguments', async (t) => {
    for (const [index, folder] of ['100% & more', AWKWARD].entries()) {
      const [program, output] = [join(user, folder, 'sh'), lab.path(`output-${index}`)];
      mkdirSync(dirname(program));
      symlinkSync('/bin/sh', program);
      const words = [AWKWARD, ';', '$TEXT', 'two\nlines\\'];
      const command = [
        program,
        '-c',
        'printf "%s|" "$TEXT" "$@" > "$0.new" && mv "$0.new" "$0"',
        output,
        ...words,
      ];
      const path = join(dirname(file), `echo-${index}.service`);
      writeFileSync(path, new Systemd('echo').render({ command, env: { TEXT: AWKWARD } }));
      await systemd.systemctl('start', basename(path));
      await until('it has run', () => existsSync(output));
      t.equal(readFileSync(output, 'utf8'), `${[AWKWARD, ...words].join('|')}|`, folder);
    }
  });
});
