// install.sh in the checkout, and uninstall.sh. With no Node on the PATH, it takes the binary that was last built.
import { randomBytes } from 'node:crypto';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { builtBinary } from '../support/binary.js';
import { handlerSource } from '../support/handlers.js';
import { digest, writeInHome } from '../support/local.js';
import { isAlive, MiB, ROOT, run } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { onTerminal } from '../support/tmux-pane.js';
import { INSTALL, Newcomer } from './newcomer.js';

await builtBinary();

const HANDLER = `import { createHash } from 'node:crypto';
svc.handler(async (ctx, req: { url: string }) => createHash('sha256').update(await ctx.getOrFetch(req.url)).digest('hex'));`;

t.test('with no Node: install, form a pool, store a file, invoke a service, and leave nothing', async (t) => {
  const user = new Newcomer(t);
  const second = user.lab.node('second', { home: join(user.home, 'second node') }).env;
  const json = async (args, env) => JSON.parse(await user.type([...args, '--json'], env));
  t.match(await user.run(['sh', '-c', 'command -v node || command -v npm']), { stdout: /^$/ });
  t.match(await user.install(), { code: 0, stdout: /^Installed MemCloud \d/ });
  t.strictSame(readdirSync(join(user.prefix, 'bin')), [...readdirSync(join(ROOT, 'bin')), 'memcloud'].sort());

  const first = await json(['memcli', 'node', 'start', '--name', 'first']);
  const { token } = await json(['memcli', 'invite']);
  const other = await json(['memcli', 'node', 'start', '--name', 'second', '--join', token], second);
  const [file, handler, bytes] = [user.lab.path('my file'), user.lab.path('sum.ts'), randomBytes(5 * MiB)];
  writeFileSync(file, bytes);
  t.has(await json(['memcli', 'stream', file, '--key', 'file', '--replicas', '2']), { copies: 2 });
  t.ok((await user.run(['memcli', 'get', 'file'], second)).bytes.equals(bytes));

  writeFileSync(handler, handlerSource({ name: 'sum' }, HANDLER));
  const { workers } = await json(['memrun', 'deploy', handler]);
  const invoke = ['memrun', 'invoke', 'sum', '--sync', '--payload', '{"url": "memcloud://file"}'];
  t.equal(JSON.parse(await user.type(invoke, second)), digest(bytes));

  t.match(await user.run([user.uninstall, '--purge']), {
    code: 0,
    stderr: new RegExp(`: kill ${other.pid}\\n`),
  });
  const again = [join(ROOT, 'uninstall.sh'), '--purge'];
  t.match(await user.run(again, second), { code: 1, stderr: 'A node is still running' });
  await user.lab.nodes[1].stop();
  await user.type(again, second);
  t.strictSame(
    [first, other, workers[0]].filter(({ pid }) => isAlive(pid)),
    [],
  );
  t.strictSame(user.files, []);
});

t.test('an installation, over time', async (t) => {
  const user = new Newcomer(t);
  const { node, lab } = user;
  const binary = join(user.prefix, 'lib/memcloud/memcloud');
  const start = async () =>
    JSON.parse(await user.type(['memcli', 'node', 'start', '--name', 'mine', '--json']));
  mkdirSync(join(user.prefix, 'bin'), { recursive: true });
  writeFileSync(join(user.prefix, 'bin/my tool'), '');
  const [peer] = await Promise.all([lab.start('peer'), user.install()]);
  const { id, pid } = await start();
  await node.join(peer);
  await node.cloud.set('only here', 'v', { peer: 'mine' });

  await t.test('an upgrade replaces the binary, and leaves the running node its data', async (t) => {
    const [files, { ino }] = [user.files, statSync(binary)];
    t.match(await user.install(), { code: 0, stderr: 'The running node was left alone' });
    t.not(statSync(binary).ino, ino);
    t.strictSame(user.files, files);
    t.equal(await user.type(['memcli', 'get', 'only here']), 'v');
  });

  await t.test('uninstall loses no data unless it is forced, and keeps the state', async (t) => {
    t.match(await user.run([user.uninstall]), { code: 1, stderr: /would be lost[^]*add --force/ });
    t.ok(isAlive(pid) && existsSync(binary));
    t.match(await user.run([user.uninstall, '--force']), { code: 0, stdout: 'identity and settings stay' });
    t.notOk(isAlive(pid));
    t.strictSame(readdirSync(user.prefix, { recursive: true }).sort(), ['bin', 'bin/my tool']);
  });

  await t.test('installed again, it is the same member of the same pool', async (t) => {
    await user.install();
    t.has(await start(), { id });
    await node.untilConnectedTo(peer);
  });

  await t.test(
    "on a terminal, it asks before the last node's data goes",
    needs({ programs: ['tmux'] }),
    async (t) => {
      await node.cloud.set('k', 'v');
      await peer.stop();
      await node.untilConnectedTo();
      const words = user.command([user.uninstall]).map((word) => `"${word}"`);
      const terminal = await onTerminal(t, lab, node, words.join(' '));
      await terminal.shows(/will be lost\. Go on\?/);
      await terminal.press('Enter');
      t.match(await terminal.shows(/exit \d/), /Nothing was removed\.\nexit 1/);
    },
  );

  await t.test("--purge leaves the user's own files in a home", async (t) => {
    writeInHome(node, 'notes.txt', 'mine');
    t.match(await user.run([user.uninstall, '--purge']), { code: 0, stdout: 'The folder stays' });
    t.strictSame(readdirSync(node.home), ['notes.txt']);
  });
});

t.test('uninstall stops recording, and keeps the conversations unless it purges', async (t) => {
  const user = new Newcomer(t);
  const settings = join(user.home, '.claude/settings.json');
  const start = async () => JSON.parse(await user.type(['memory-daemon', 'start', '--port', '0', '--json']));
  await user.install();
  await user.type(['memory-daemon', 'install-hooks']);
  const { command } = JSON.parse(readFileSync(settings, 'utf8')).hooks.UserPromptSubmit[0].hooks[0];
  const prompt = JSON.stringify({ hook_event_name: 'UserPromptSubmit', session_id: 's', prompt: 'Hello' });
  await user.type(['sh', '-c', `echo "$0" | ${command}`, prompt]);
  const { pid } = await start();

  t.match(await user.run([user.uninstall]), { code: 0, stdout: 'Agent memory stays' });
  t.notOk(isAlive(pid));
  t.strictSame(JSON.parse(readFileSync(settings, 'utf8')), {});

  await user.install();
  t.has(await start(), { eventCount: 1 });
  const another = '{"hooks": {"Stop": [{"hooks": [{"command": "/checkout/bin/memory-daemon hook"}]}]}}';
  writeFileSync(settings, another);
  await user.type([user.uninstall, '--purge']);
  t.strictSame(user.files, ['.claude', '.claude/settings.json']);
  t.equal(readFileSync(settings, 'utf8'), another);
});

t.test('the prefix is ~/.local by default, and it says how to get that on the PATH', async (t) => {
  const user = new Newcomer(t);
  const [advice] = /export PATH=.*/.exec((await user.run([INSTALL])).stderr);
  t.equal(await user.type(['sh', '-c', `${advice}; command -v memcli`]), `${user.home}/.local/bin/memcli\n`);
  await user.type([join(ROOT, 'uninstall.sh')]);
  t.strictSame(user.files, []);
});

t.test('what is refused changes nothing', async (t) => {
  const user = new Newcomer(t);
  for (const script of [INSTALL, join(ROOT, 'uninstall.sh')]) {
    t.match(await user.run([script, '--prefix']), { code: 2, stderr: '--prefix needs' });
    t.match(await user.run([script, '--prefx=/opt']), { code: 2, stderr: 'does not take "--prefx=/opt"' });
  }
  copyFileSync(INSTALL, user.lab.path('install.sh'));
  t.match(await user.run([user.lab.path('install.sh')]), {
    code: 1,
    stderr: /not in a checkout[^]*RELEASE_URL/,
  });
  t.strictSame(user.files, []);

  const theirs = join(user.prefix, 'bin/memcli');
  mkdirSync(join(user.prefix, 'bin'), { recursive: true });
  writeFileSync(theirs, 'another program');
  writeFileSync(join(user.home, 'config.toml'), '');
  const { files } = user;
  t.match(await user.install(), { code: 1, stderr: 'memcli was not put there by install.sh' });
  const purge = [join(ROOT, 'uninstall.sh'), '--prefix', user.prefix, '--purge'];
  t.match(await user.run(purge, { MEMCLOUD_HOME: user.home }), { stderr: 'is not a MemCloud home' });
  t.strictSame([user.files, readFileSync(theirs, 'utf8')], [files, 'another program']);
});

t.test('the scripts are clean under shellcheck', needs({ programs: ['shellcheck'] }), async (t) => {
  const scripts = ['install.sh', 'uninstall.sh', 'packaging/deb/prerm', 'packaging/deb/reload-units'];
  t.hasStrict(await run(['shellcheck', ...scripts], { cwd: ROOT }), { code: 0, stdout: '' });
});
