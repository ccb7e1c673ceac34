import t from 'tap';
import { writeInHome } from '../support/local.js';
import { Lab, MiB } from '../support/nodes.js';

t.test('a flag beats its variable, which beats config.toml', async (t) => {
  const env = { MEMCLOUD_NAME: 'variable', MEMCLOUD_TOTAL_MEMORY: '16mb' };
  const node = Lab.of(t).node('', { env });
  const config = 'name = "file"\r\nmemory = "8mb"\r\nMode = "Cache"\r\nport = 0\r\n';
  writeInHome(node, 'config.toml', Buffer.from(`\ufeff${config}`, 'utf16le'));

  t.has(await node.json('node', 'start', '--name', '007'), { name: '007', limitBytes: 16 * MiB });
  await node.cloud.set('k', 'v');
  t.equal((await node.cloud.inspect('k')).mode, 'cache');
  await node.stop();
  t.has(await node.json('node', 'start', '-m32MB'), { name: 'variable', limitBytes: 32 * MiB });
});

t.test('--socket beats MEMCLOUD_SOCKET, which beats the state folder', async (t) => {
  const lab = Lab.of(t);
  const socket = lab.path('other.sock');
  const node = await lab.node('moved', { env: { MEMCLOUD_SOCKET: socket } }).start();
  const statusWith = async (MEMCLOUD_SOCKET, ...flags) =>
    (await node.cli([...flags, 'node', 'status'], { env: { MEMCLOUD_SOCKET } })).code;
  t.equal(await statusWith(socket), 0);
  t.equal(await statusWith(lab.path('wrong.sock'), '--socket', socket), 0);
  t.equal(await statusWith(''), 3);
});

t.test('a bad setting is bad usage, named by where it came from, and starts nothing', async (t) => {
  const node = Lab.of(t).node('unstarted');
  const start = (flags, env) => node.cli(['node', 'start', ...flags], { env });
  t.match(await start(['--memory', 'lots']), { code: 2, stderr: '--memory: "lots" is not a size' });
  t.match(await start([], { MEMCLOUD_PORT: '70000' }), { code: 2, stderr: 'MEMCLOUD_PORT: "70000"' });
  const path = writeInHome(node, 'config.toml', 'port = 0\nmemory = 2gb\n');
  t.match(await start([]), { code: 2, stderr: `${path}, line 2` });
  t.match(await node.cli(['doctor']), { code: 3, stdout: `${path}, line 2` });
});
