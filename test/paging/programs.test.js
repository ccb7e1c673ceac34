// Programs give the same results with their memory in the pool.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { launch, MiB, run, until } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';
import { needs } from '../support/requirements.js';
import { compile, expectSame, inLab, testHabits, TIGHT, untilNoPagesOn } from './support.js';

const needing = (...programs) => needs({ linux: true, programs });

/** It prints the hash and its peak RSS in KiB, and waits for its input to end. */
const FILL_AND_HASH = `
import hashlib, random, re, sys
MiB = 1 << 20
data, noise = bytearray(1024 * MiB), random.Random(1).randbytes(MiB + 1024)
for at in range(1024): data[at * MiB:(at + 1) * MiB] = noise[at:at + MiB]
print(hashlib.sha256(data).hexdigest(), re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], flush=True)
sys.stdin.read()`;

inLab(t, 'under memcli run', async (t, lab) => {
  const [[here, there], stress, habits, direct, deny] = await Promise.all([
    lab.pool({ here: '64mb', there: '1200mb' }),
    ...['stress', 'habits', 'direct', 'deny'].map((name) => compile(lab, name)),
  ]);
  const under =
    (...flags) =>
    (command) =>
      here.cli(['run', '--verbose', ...flags, ...command]);

  t.test('python3 fills and hashes 1 GiB in under 256 MiB', needing('python3'), async (t) => {
    const command = ['python3', '-c', FILL_AND_HASH];
    const [expected] = (await run(command)).stdout.split(' ');
    const child = launch(here.command(['run', '--resident', '128mb', ...command]), { env: here.env });
    t.teardown(() => child.kill());
    await until(
      'it has the hash',
      () => child.soFar().stdout.endsWith('\n') || child.exitCode !== null,
      500_000,
    );
    const [hash, peakKiB] = child.soFar().stdout.split(' ');
    t.equal(hash, expected);
    t.ok(peakKiB * 1024 < 256 * MiB, `its peak is ${Number(peakKiB)} KiB`);
    t.ok((await there.usedBytes()) >= (1024 - 128) * MiB, 'the other member has the rest');
    t.equal((await here.cloud.stats()).chunks, 0, 'this machine has none of it');
    child.stdin.end();
    t.match(await child.done, { code: 0 });
    await untilNoPagesOn([here, there]);
  });

  t.test('dd reads and writes a block of 512 MiB', async (t) => {
    writeFileSync(lab.path('noise'), bytesFor('noise', 48 * MiB + 7));
    await expectSame(t, ['dd', `if=${lab.path('noise')}`, 'bs=512M', 'status=none'], under(...TIGHT));
  });

  t.test('sort sorts in a buffer larger than what is resident', needing('sort'), async (t) => {
    writeFileSync(
      lab.path('lines'),
      bytesFor('lines', 2 * MiB)
        .toString('hex')
        .replace(/.{8}/g, '$&\n'),
    );
    const command = ['env', 'LC_ALL=C', 'sort', '-S', '128M', '--parallel=2', lab.path('lines')];
    await expectSame(t, command, under('--resident', '24mb'));
  });

  t.test('xz compresses and decompresses through a paged dictionary', needing('xz'), async (t) => {
    const [plain, packed] = [lab.path('repeats'), lab.path('repeats.xz')];
    writeFileSync(plain, Buffer.alloc(12 * MiB, bytesFor('period', 1000)));
    await expectSame(t, ['xz', '-T1', '--lzma2=preset=0,dict=4M', '-c', plain], under('--resident', '12mb'));
    writeFileSync(plain, Buffer.alloc(40 * MiB, bytesFor('period', 1000)));
    await run(['xz', '-T1', '--lzma2=preset=0,dict=16M', plain]);
    await expectSame(t, ['xz', '-T1', '-dc', packed], under(...TIGHT));
  });

  t.test('threads allocate, resize, fork and do I/O at random while others write', (t) =>
    expectSame(t, [stress, '1', '50'], under(...TIGHT)),
  );

  t.test('and so they do where pages cannot be moved, as before Linux 6.8', (t) =>
    expectSame(t, [stress, '2', '30'], under(...TIGHT, deny, 'move')),
  );

  t.test('O_DIRECT loses no bytes to an eviction', async (t) => {
    if ((await run([direct, lab.path('direct.bin')])).code !== 0 && !process.env.CI)
      return t.pass('', { skip: 'needs a file system with O_DIRECT' });
    t.match(await under(...TIGHT)([direct, lab.path('direct.bin')]), { code: 0 });
  });

  t.test('a program keeps its bytes when', (t) =>
    testHabits(t, habits, (command) => here.cli(['run', ...command])),
  );

  t.test('none of them has left a page behind', (t) => t.resolves(untilNoPagesOn([here, there])));
});
