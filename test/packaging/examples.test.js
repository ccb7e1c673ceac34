import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { isAlive, Lab, launch, ROOT, until } from '../support/nodes.js';

/** Starts an example with a temporary folder of its own, to see what it leaves there. */
function startExample(t, name, { args = [], env } = {}) {
  const folder = Lab.of(t).path('tmp');
  mkdirSync(folder);
  const child = launch([process.execPath, join(ROOT, 'examples', name), ...args], {
    env: { ...env, TMPDIR: folder },
  });
  t.teardown(() => void child.kill());
  return Object.assign(child, { leftovers: () => readdirSync(folder) });
}

function nodesOf(demo) {
  return until('the demo has started both nodes', () => {
    const pids = [...demo.soFar().stdout.matchAll(/is process (\d+)/g)].map(([, pid]) => Number(pid));
    return pids.length === 2 && pids;
  });
}

async function checkCleanedUp(t, demo, pids) {
  await t.resolves(until('both nodes are gone', () => !pids.some(isAlive)));
  t.same(demo.leftovers(), []);
}

t.test('the demo shares a key and a file between two nodes, and cleans up', async (t) => {
  const demo = startExample(t, 'demo.js', { env: { MEMCLOUD_SOCKET: '/nowhere/the-users-own.sock' } });
  const pids = await nodesOf(demo);
  const { code, stdout, stderr } = await demo.done;
  t.same({ code, stderr }, { code: 0, stderr: '' });
  t.match(stdout, /desktop\$ memcli get greeting\n +hello\n/);
  t.match(stdout, /SHA-256 matches/);
  await checkCleanedUp(t, demo, pids);
});

t.test('the demo cleans up after Ctrl-C', async (t) => {
  const demo = startExample(t, 'demo.js');
  const pids = await nodesOf(demo);
  demo.kill('SIGINT');
  t.equal((await demo.done).code, 130);
  await checkCleanedUp(t, demo, pids);
});

t.test('the demo fails and cleans up when one of its nodes dies', async (t) => {
  const demo = startExample(t, 'demo.js');
  const pids = await nodesOf(demo);
  process.kill(pids[0], 'SIGKILL');
  t.equal((await demo.done).code, 1);
  await checkCleanedUp(t, demo, pids);
});

t.test('the log archiver gets a million lines back from a throwaway peer', async (t) => {
  const archiver = startExample(t, 'log-archiver.js');
  const { code, stdout, stderr } = await archiver.done;
  t.same({ code, stderr }, { code: 0, stderr: '' });
  t.match(stdout, /gzipped, on vault,/);
  t.match(stdout, /Read +1,000,000 lines, with the same SHA-256\nPeak RSS +[\d.]+ MiB/);
  t.same(archiver.leftovers(), []);
});
