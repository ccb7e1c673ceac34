// `memcli run` as a command: what passes through it, and what it refuses.
import { chmodSync, copyFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { run, until } from '../support/nodes.js';
import { compile, complaintsIn, inLab } from './support.js';

inLab(t, 'memcli run', async (t, lab) => {
  // Neither LD_PRELOAD nor a socket's address can hold this path.
  const here = lab.node('here', { home: lab.path(`a home: $with ${'a long name, '.repeat(8)}`) });
  const [there, holder, deny, ownMalloc] = await Promise.all([
    lab.start('there'),
    ...['holder', 'deny', 'own-malloc'].map((name) => compile(lab, name)),
    here.start(),
  ]);
  await there.join(here);
  await here.untilConnectedTo(there);
  const paged = async (args, options) => {
    const result = await here.cli(['run', ...args], options);
    return { ...result, stderr: complaintsIn(result.stderr) };
  };
  const isBinary = process.env.TEST_BINARY === '1';

  t.test('names a missing compiler, and needs none after the first use', async (t) => {
    const env = { CC: 'no-such-cc' };
    const named = /no C compiler: "no-such-cc".*apt install gcc/s;
    t.match(await paged(['true'], { env }), isBinary ? { code: 0 } : { code: 1, stderr: named });
    t.match((await here.cli(['doctor'], { env })).stdout, isBinary ? 'memcli run' : named);
    t.hasStrict(await paged(['true']), { code: 0, stdout: '', stderr: '' });
    t.match(await paged(['true'], { env }), { code: 0 });
  });

  t.test('passes on streams, descriptors, arguments and the exit code', async (t) => {
    const script = 'cat; cat <&3; cat <&9; printf "%s|" "$@" >&2; exit 7';
    const { code, stdout, stderr } = await here.sh(
      `echo in | memcli run sh -c '${script}' sh --help --json -v -- 007 '' 'a b' 3<<<three 9<<<nine`,
    );
    t.strictSame(
      [code, stdout, complaintsIn(stderr)],
      [7, 'in\nthree\nnine\n', '--help|--json|-v|--|007||a b|'],
    );
    t.strictSame((await here.sh("memcli run printf %s $'\\xff'")).bytes, Buffer.of(0xff));
  });

  t.test('leaves the program no descriptor, ignored signal or blocked signal of its own', async (t) => {
    const probe = `sh -c 'ls /proc/self/fd; grep -E "^Sig(Ign|Blk)" /proc/self/status; grep flags /proc/self/fdinfo/1'`;
    t.equal((await here.sh(`memcli run ${probe} | cat`)).stdout, (await here.sh(`${probe} | cat`)).stdout);
  });

  t.test('is the program, as far as signals go', async (t) => {
    const child = here.spawnCli([
      'run',
      'sh',
      '-c',
      'trap "echo caught" USR1; echo $$; while :; do sleep 0.05; done',
    ]);
    t.teardown(() => child.kill('SIGKILL'));
    await until('it has started', () => child.soFar().stdout === `${child.pid}\n`);
    child.kill('SIGUSR1');
    await until('its handler has run', () => child.soFar().stdout.endsWith('caught\n'));
    child.kill('SIGTERM');
    t.equal((await child.done).signal, 'SIGTERM');
  });

  t.test('pages from the threshold on, in the programs that it starts too', async (t) => {
    const summaryOf = async (...args) => (await paged(['-v', ...args], { input: 'f\n' })).stderr;
    t.match(await summaryOf(holder, '7'), /^memcli run: holder\[\d+]: This process paged nothing\.\n$/);
    t.match(
      await summaryOf('--Resident=8 MB', '--', 'env', holder, '8'),
      /1 large allocation, 8 MiB at the peak/,
    );
    t.match(await summaryOf('--threshold', '32', holder, '31'), 'paged nothing');
    t.match(
      await summaryOf('--THRESHOLD', '2Mb', 'sh', '-c', '"$0" 2; :', holder),
      /holder.*1 large allocation/,
    );
  });

  t.test(
    'prints the summary of a program that closes its standard error, under a low `ulimit -n`',
    async (t) => {
      t.match((await here.sh('ulimit -n 256; memcli run -v cat /dev/null')).stderr, 'paged nothing');
    },
  );

  t.test('refuses a wrong command line, and starts nothing without a node', async (t) => {
    for (const [args, stderr] of [
      [[], 'An argument is missing'],
      [['--threshold', '0.5', 'true'], '--threshold: "0.5" is 512 KiB, and the least is 1mb'],
      [['--resident', '128', 'true'], '--resident: "128" is 128 B, and the least is 8mb'],
      [['--residnet', '1gb', 'true'], 'has no flag --residnet'],
    ])
      t.match(await paged(args), { code: 2, stderr }, args.join(' '));
    t.match(await paged(['--replicas', '3', 'true']), { code: 1, stderr: 'the pool has 2 members in reach' });
    t.hasStrict(await paged(['--socket', lab.path('none'), 'echo', 'started']), { code: 3, stdout: '' });
  });

  t.test('says why a program cannot be paged', async (t) => {
    const [setuid, script, text] = ['setuid', 'script', 'text'].map((name) => lab.path(name));
    copyFileSync(holder, setuid);
    chmodSync(setuid, 0o4755);
    const isStatic = await compile(lab, 'pinned', '-static');
    writeFileSync(script, `#! ${isStatic} argument\n`, { mode: 0o755 });
    writeFileSync(text, '');
    const [orphan, fromWindows] = [lab.path('orphan'), lab.path('from-windows')];
    writeFileSync(orphan, '#!/no/such/shell\n', { mode: 0o755 });
    writeFileSync(fromWindows, '#!/bin/sh\r\n', { mode: 0o755 });
    for (const [program, stderr] of [
      [isStatic, 'it is statically linked'],
      [script, `"${isStatic}" cannot be paged`],
      [setuid, 'it is setuid'],
      [text, 'is not executable'],
      [lab.folder, 'is a folder'],
      [orphan, /The #! line of ".*orphan" cannot be followed\. There is no program "\/no\/such\/shell"/],
      [fromWindows, 'has Windows line ends'],
      ['no-such-program', 'There is no program "no-such-program" on the PATH'],
    ])
      t.match(await paged([program]), { code: 1, stderr }, String(stderr));
    t.match(await paged([ownMalloc]), { code: 0, stderr: 'brings its own malloc' });
  });

  t.test('says what the system lacks', async (t) => {
    const denied = (...args) => run([deny, 'userfaultfd', ...here.command(args)], { env: here.env });
    t.match(await denied('run', 'true'), { code: 1, stderr: /needs userfaultfd.*not permitted.*container/s });
    t.match(await denied('doctor'), { code: 0, stdout: /warning +`memcli run` needs userfaultfd/ });
    const inside = await paged([deny, 'userfaultfd', holder, '16'], { input: 'f\nc\n' });
    t.match(inside, { code: 0, stderr: 'Its memory is not paged' });
    if (isBinary) return;
    const [node, ...memcli] = here.command(['run', 'true']);
    const onMac = "data:text/javascript,Object.defineProperty(process, 'platform', { value: 'darwin' })";
    t.match(await run([node, '--import', onMac, ...memcli], { env: here.env }), {
      code: 1,
      stderr: 'needs 64-bit Linux',
    });
  });
});
