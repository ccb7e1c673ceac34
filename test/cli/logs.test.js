import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { LOG_FILE_BYTES } from '../../src/base/log-file.ts';
import { writeInHome } from '../support/local.js';
import { filesIn, Lab, until } from '../support/nodes.js';

const LOG = 'logs/memnode.log';

t.test('logs -n prints the last lines, reaching into rotated files, with no node running', async (t) => {
  const node = Lab.of(t).node('stopped');
  t.match(await node.cli(['logs']), { code: 0, stdout: /^$/, stderr: 'There is no log' });
  writeInHome(node, `${LOG}.2`, 'one\ntwo\n');
  writeInHome(node, `${LOG}.1`, 'three\n');
  writeInHome(node, LOG, '2030-01-02T03:04:05.678Z warn four\n');
  const last = async (count) => (await node.cli(['logs', '-n', count])).stdout;
  t.equal(await last('0'), '');
  t.equal(await last('3'), 'two\nthree\n2030-01-02T03:04:05.678Z warn four\n');
  t.strictSame(await node.json('logs', '-n1'), {
    time: '2030-01-02T03:04:05.678Z',
    level: 'warn',
    message: 'four',
  });
});

t.test('logs -f goes on in the new file when the node rotates its log', async (t) => {
  const node = Lab.of(t).node('chatty');
  const path = writeInHome(node, LOG, `${'x'.repeat(LOG_FILE_BYTES - 20)}\nearlier\n`);
  const follower = node.spawnCli(['logs', '-fn', '1']);
  t.teardown(() => follower.kill());
  const untilShown = (text) => until(`it shows "${text}"`, () => follower.soFar().stdout.includes(text));
  await untilShown('earlier');

  await node.start();
  await until('the log is rotated', () => existsSync(`${path}.1`) && existsSync(path));
  await node.stop();
  await untilShown('has stopped');
  const written = readFileSync(`${path}.1`, 'utf8') + readFileSync(path, 'utf8');
  t.equal(follower.soFar().stdout, written.slice(written.indexOf('earlier')));
  t.match(readFileSync(path, 'utf8'), 'has stopped');
});

t.test('no key or value reaches a file in the state folder', async (t) => {
  const node = await Lab.of(t).start('discreet');
  await node.cloud.set('secret-key', 'secret-value');
  await node.cli(['set', 'secret-key', 'secret-value', '--peer', 'nobody']);
  await node.stop();
  const everything = Buffer.concat(filesIn(node.home)).toString();
  t.match(everything, 'discreet');
  t.notMatch(everything, 'secret-');
});
