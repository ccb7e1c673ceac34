// The memory that a paged process shares with its node, and the socket as its fallback.
import { closeSync, openSync, readFileSync, readSync, writeSync } from 'node:fs';
import t from 'tap';
import { MiB, run, until } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';
import { RawClient } from '../support/raw-client.js';
import { testEachRelease } from '../support/releases.js';
import { needs } from '../support/requirements.js';
import { compile, expectSame, inLab, startHolder, TIGHT, untilNoPagesOn } from './support.js';

const WINDOW = '/dev/shm/memcloud-';

const hasWindow = async ({ info }) =>
  (await run(['ls', '-l', `/proc/${info.pid}/fd`])).stdout.includes(WINDOW);

inLab(t, 'the window', async (t, lab) => {
  const [node, holder, stress] = await Promise.all([
    lab.start('here', '-m', '256mb'),
    compile(lab, 'holder'),
    compile(lab, 'stress'),
  ]);
  const stressUnder = (t, memcli, ...prefix) =>
    expectSame(t, [stress, '4', '10'], (command) =>
      run([...prefix, ...memcli.command(['run', '--verbose', ...TIGHT, ...command])], { env: memcli.env }),
    );

  t.test('carries the pages of a program, has no name, and ends with it', async (t) => {
    const child = startHolder(t, node, holder, 16);
    t.ok(await child.obey('fc'));
    const mappings = readFileSync(`/proc/${child.pid}/smaps`, 'latin1');
    t.match(mappings.slice(mappings.indexOf(WINDOW)), /^\S+ \(deleted\)\n(.*\n){1,4}Rss: +[1-9]/);
    child.kill('SIGKILL');
    await until('the node has closed it', async () => !(await hasWindow(node)));
    await untilNoPagesOn([node]);
  });

  t.test('holds the same pages as the socket, and refuses slots that it lacks', async (t) => {
    const [client, plain] = [await RawClient.open(t, node.socket), await RawClient.open(t, node.socket)];
    const codeOf = async (request) => (await client.ask(request)).code;
    t.equal(await codeOf({ cmd: 'PagerOpen', slots: 17 }), 'BAD_REQUEST');
    const fd = openSync((await client.ask({ cmd: 'PagerOpen', slots: 2 })).path, 'r+');
    t.teardown(() => closeSync(fd));
    const [page, found] = [bytesFor('page', MiB), Buffer.alloc(MiB)];
    writeSync(fd, page, 0, MiB, MiB);
    t.match(await client.ask({ cmd: 'PageOut', page: 1, slot: 1 }), { res: 'Success' });
    t.ok(page.equals((await client.ask({ cmd: 'PageIn', page: 1 })).data));
    t.match(await client.ask({ cmd: 'PageIn', page: 1, slot: 0 }), { res: 'Success' });
    readSync(fd, found, 0, MiB, 0);
    t.ok(page.equals(found));

    t.equal(await codeOf({ cmd: 'PageIn', page: 1, slot: 2 }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PageOut', page: 1, slot: 2 }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PageOut', page: 1, slot: 0, data: page }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PageOut', page: 1 }), 'BAD_REQUEST');
    t.notOk((await plain.ask({ cmd: 'PagerOpen' })).path);
    t.match(await plain.ask({ cmd: 'PageOut', page: 1, slot: 0 }), { code: 'BAD_REQUEST' });
  });

  const canUnshare = needs({ root: true, programs: ['unshare'] });
  t.test('gives way to the socket in another PID namespace', canUnshare, (t) =>
    stressUnder(t, node, 'unshare', '--pid', '--fork', '--mount-proc'),
  );

  t.test('gives way to the socket when /dev/shm is full', canUnshare, async (t) => {
    const script = 'mount -t tmpfs -o size=1500k none /dev/shm && exec "$@"';
    const cramped = lab.node('cramped', { prefix: ['unshare', '--mount', 'sh', '-c', script, 'sh'] });
    await stressUnder(t, await cramped.start(['-m', '256mb']));
  });

  testEachRelease(t, async (t, release) => {
    const old = await lab.node('old', { release }).start(['-m', '256mb']);
    const clientOf = ({ socket }, release) =>
      lab.node('client', { release, env: { MEMCLOUD_SOCKET: socket } });
    await t.test('its pager works with this node', (t) => stressUnder(t, clientOf(node, release)));
    await t.test('its node works with this pager', (t) => stressUnder(t, clientOf(old)));
  });
});
