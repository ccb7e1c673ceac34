// Programs give the same results with their memory in the pool.
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import t from 'tap';
import { MiB, run } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';
import { needs } from '../support/requirements.js';
import { compile, expectSame, fillAndHash, inLab, testHabits, TIGHT, untilNoPagesOn } from './support.js';

const needing = (...programs) => needs({ linux: true, programs });

const hasMove = release().localeCompare('6.8', 'en', { numeric: true }) >= 0;
const CAN_PIN = hasMove || process.env.CI ? needs({ root: true }) : { skip: 'needs Linux 6.8' };

inLab(t, 'under memcli run', async (t, lab) => {
  const [[here, there], stress, habits, pinned, deny] = await Promise.all([
    lab.pool({ here: '64mb', there: '256mb' }),
    ...['stress', 'habits', 'pinned', 'deny'].map((name) => compile(lab, name)),
  ]);
  const under =
    (...flags) =>
    (command) =>
      here.cli(['run', '--verbose', ...flags, ...command]);

  t.test(
    'python3 fills and hashes a bytearray that is mostly on the other member',
    needing('python3'),
    async (t) => {
      const { expected, hash, peakBytes, pooled } = await fillAndHash(here, [here, there], 96, 16);
      t.equal(hash, expected);
      t.ok(peakBytes < (96 * MiB) / 2, `its peak is ${peakBytes} bytes`);
      t.ok(pooled[0] < MiB && pooled[1] >= (96 - 16) * MiB, `the members hold ${pooled.join(' and ')} bytes`);
    },
  );

  t.test('dd reads and writes a block of 512 MiB', async (t) => {
    writeFileSync(lab.path('noise'), bytesFor('noise', 24 * MiB + 7));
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
    writeFileSync(plain, Buffer.alloc(8 * MiB, bytesFor('period', 1000)));
    await expectSame(t, ['xz', '-T1', '--lzma2=preset=0,dict=4M', '-c', plain], under('--resident', '12mb'));
    writeFileSync(plain, Buffer.alloc(24 * MiB, bytesFor('period', 1000)));
    await run(['xz', '-T1', '--lzma2=preset=0,dict=16M', plain]);
    await expectSame(t, ['xz', '-T1', '-dc', packed], under(...TIGHT));
  });

  t.test('threads allocate, resize, fork and do I/O at random while others write', (t) =>
    expectSame(t, [stress, '1', '35'], under(...TIGHT)),
  );

  t.test('and so they do where pages cannot be moved, as before Linux 6.8', (t) =>
    expectSame(t, [stress, '2', '20'], under(...TIGHT, deny, 'move')),
  );

  t.test('a page is not evicted while the kernel has it pinned for input', CAN_PIN, async (t) => {
    t.match(await under(...TIGHT)([pinned]), { code: 0 });
    t.match(await under(...TIGHT, deny, 'move')([pinned]), { code: 1 }, 'which takes UFFDIO_MOVE');
  });

  t.test('a program keeps its bytes when', (t) =>
    testHabits(t, habits, (command) => here.cli(['run', ...command])),
  );

  t.test('none of them has left a page behind', (t) => t.resolves(untilNoPagesOn([here, there])));
});
