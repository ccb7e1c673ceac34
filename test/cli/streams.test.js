// memcli with files, pipes and signals.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { digest, emptied, untilEmpty, untilHolds, whileSuspended } from '../support/local.js';
import { cleanEnv, Lab, MiB, PATH_WITH_PROGRAMS, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const lab = Lab.of(t);
const node = await lab.start('solo');
const { cloud } = node;
const value = randomBytes(3 * MiB + 7);
const file = lab.path('a file.bin');
writeFileSync(file, value);

t.beforeEach(() => emptied(node));

function newFolder(name) {
  mkdirSync(lab.path(name));
  return lab.path(name);
}

/** Runs a pipeline in a process group of its own, as a shell does, so that Ctrl-C reaches all of it. */
function startPipeline(t, line) {
  const env = cleanEnv({ ...node.env, PATH: PATH_WITH_PROGRAMS });
  const shell = spawn('env', ['-u', 'NODE_OPTIONS', 'bash', '-c', `trap : INT; ${line}`], {
    env,
    detached: true,
  });
  t.teardown(() => shell.exitCode ?? process.kill(-shell.pid, 'SIGKILL'));
  const done = Promise.all([once(shell, 'exit'), text(shell.stdout), text(shell.stderr)]);
  return async function pressCtrlC() {
    process.kill(-shell.pid, 'SIGINT');
    const [[code], stdout, stderr] = await done;
    return { code, stdout, stderr };
  };
}

t.test('a value goes in from a file or a pipe, and comes out as the same bytes', async (t) => {
  const { id, ...rest } = await node.json('stream', file, '--key', 'streamed');
  t.strictSame(rest, { size: value.length, copies: 1 });
  t.equal(digest((await node.cli(['load', id])).bytes), digest(value));
  await node.cli(['set', 'piped'], { input: value });
  await node.cli(['set', 'filed', '--file', file]);
  await node.sh(`memcli stream <(cat '${file}') --key substituted`);
  for (const key of ['streamed', 'piped', 'filed', 'substituted'])
    t.equal(digest(await cloud.get(key)), digest(value), key);
  t.strictSame(
    (await node.cli(['get', 'piped', '--start', '1mb', '--end', `${MiB + 2}`])).bytes,
    value.subarray(MiB, MiB + 3),
  );
});

t.test('an input that cannot be stored is named, with the reason', async (t) => {
  const huge = lab.path('huge');
  writeFileSync(huge, '');
  truncateSync(huge, 100 * MiB);
  t.match(await node.cli(['stream', huge]), { code: 1, stderr: `${huge} needs 100 MiB` });
  t.match(await node.cli(['stream', lab.path('absent')]), { code: 1, stderr: 'there is no such file' });
  t.match(await node.cli(['stream', lab.folder]), { code: 1, stderr: 'it is a folder' });
});

t.test('a reader that has seen enough ends memcli quietly', async (t) => {
  await cloud.set('k', Buffer.alloc(8 * MiB, 'x'));
  t.hasStrict(await node.sh('memcli get k | head -c1'), { code: 0, stdout: 'x', stderr: '' });
});

t.test('a result that cannot be written is a failure', needs({ linux: true }), async (t) => {
  for (const command of ['set k v', 'get k', 'keys --json']) {
    t.match(
      await node.sh(`memcli ${command} > /dev/full`),
      { code: 1, stderr: /^[^\n]*no space left.*\n$/ },
      command,
    );
  }
});

t.test('--out replaces a file only with a whole value, and keeps its mode', async (t) => {
  const folder = newFolder('out');
  const name = 'n'.repeat(255);
  const out = join(folder, name);
  writeFileSync(out, 'old', { mode: 0o640 });
  const { mode } = statSync(out);
  t.equal((await node.cli(['get', 'k', '--out', out])).code, 1);
  t.equal(readFileSync(out, 'utf8'), 'old');

  await cloud.set('k', value);
  t.hasStrict(await node.cli(['get', 'k', `-o${out}`]), { code: 0, stdout: '' });
  t.strictSame(
    [digest(readFileSync(out)), statSync(out).mode, readdirSync(folder)],
    [digest(value), mode, [name]],
  );
  t.match(await node.cli(['get', 'k', '--out', join(folder, 'no/where')]), {
    code: 1,
    stderr: 'folder does not exist',
  });
});

for (const signal of ['SIGINT', 'SIGTERM']) {
  t.test(`--out leaves no part of a file after ${signal}`, async (t) => {
    const folder = newFolder(signal);
    await whileSuspended(node, async () => {
      const child = node.spawnCli(['get', 'k', '--out', join(folder, 'out')]);
      await until('it has begun', () => readdirSync(folder).length > 0);
      child.kill(signal);
      t.equal((await child.done).signal, signal);
    });
    t.strictSame(readdirSync(folder), []);
  });
}

t.test('Ctrl-C on `tail -f | memcli stream` stores what was read, and prints its ID', async (t) => {
  const pressCtrlC = startPipeline(t, `tail -c +1 -f '${file}' | memcli stream`);
  await untilHolds(node, 3 * MiB);
  const { code, stdout } = await pressCtrlC();
  t.equal(code, 0);
  t.equal(digest(await cloud.load(stdout.trim())), digest(value));
});

t.test('an interrupted stream is stored though its pipe stays open', async (t) => {
  const child = node.spawnCli(['stream', '--key', 'k']);
  child.stdin.write(value);
  await untilHolds(node, 3 * MiB);
  child.kill('SIGINT');
  t.equal((await child.done).code, 0);
  t.equal(digest(await cloud.get('k')), digest(value));
});

t.test(
  'Ctrl-C on a pipe into `set` keeps the old value, though it ends the pipe too',
  needs({ linux: true, programs: ['python3'] }),
  async (t) => {
    await cloud.set('k', 'old');
    const child = node.spawnCli(['set', 'k']);
    await new Promise((resolve) => child.stdin.write(Buffer.alloc(MiB), resolve));
    await untilHolds(node, MiB);
    // As on a busy machine, memcli next runs when both the signal and the pipe's end are waiting for it.
    child.kill('SIGSTOP');
    // Linux gives Ctrl-C to a running process's main thread, but to any thread of a stopped one. tgkill names it.
    const tgkill = `import ctypes; assert ctypes.CDLL(None).tgkill(${child.pid}, ${child.pid}, 2) == 0`;
    await until('memcli has stopped', () => /\) T /.test(readFileSync(`/proc/${child.pid}/stat`, 'utf8')));
    execFileSync('python3', ['-c', tgkill]);
    await once(child.stdin.end(), 'close');
    child.kill('SIGCONT');
    t.match(await child.done, { code: 130, stdout: /^$/, stderr: 'Nothing was stored' });
    t.equal(`${await cloud.get('k')}`, 'old');
  },
);

t.test('a stream whose memcli is killed leaves nothing behind', async (t) => {
  const child = node.spawnCli(['stream']);
  child.stdin.write(value);
  await untilHolds(node, 3 * MiB);
  child.kill('SIGKILL');
  await t.resolves(untilEmpty(node));
});
