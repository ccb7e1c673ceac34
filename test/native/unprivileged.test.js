// A user who is not root, with the single binary and no compiler.
import { chmodSync, copyFileSync, readFileSync } from 'node:fs';
import t from 'tap';
import { builtBinary } from '../support/binary.js';
import { run } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { compile, expectSame, inLab, testHabits, TIGHT } from './support.js';

const NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
const SETTING = 'vm.unprivileged_userfaultfd=1';

async function asNobody(t, lab) {
  chmodSync(lab.folder, 0o777);
  copyFileSync(await builtBinary(), lab.path('memcloud'));
  const nodes = [lab.node('here'), lab.node('there')];
  for (const node of nodes) node.command = (args) => [...NOBODY, lab.path('memcloud'), 'memcli', ...args];
  const [here, there, stress, habits] = await Promise.all([
    ...nodes.map((node) => node.start(['-m', '256mb'])),
    compile(lab, 'stress', '-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2'),
    compile(lab, 'habits'),
  ]);
  await there.join(here);
  await here.untilConnectedTo(there);
  const memcli = (...args) => here.cli(args, { env: { CC: 'no-such-compiler', PATH: '/usr/bin:/bin' } });

  t.test('`run` and `doctor` name the setting exactly if the kernel holds something back', async (t) => {
    const isAllowed =
      readFileSync('/proc/sys/vm/unprivileged_userfaultfd', 'latin1').trim() === '1' ||
      (await run([...NOBODY, 'test', '-w', '/dev/userfaultfd'])).code === 0;
    const { code, stderr } = await memcli('run', 'sh', '-c', 'echo started >&2');
    t.equal(code, 0);
    t.match(stderr, isAllowed ? /^started\n$/ : new RegExp(`^warning: .*${SETTING}.*\nstarted\n$`, 's'));
    t.equal((await memcli('doctor')).stdout.includes(SETTING), !isAllowed);
  });

  t.test('threads allocate, resize, fork and do I/O at random while others write', (t) =>
    expectSame(t, [stress, '3', '25'], (command) => memcli('run', '--verbose', ...TIGHT, ...command)),
  );

  t.test('a program keeps its bytes when', (t) =>
    testHabits(t, habits, (command) => memcli('run', ...command)),
  );
}

inLab(t, 'as nobody', asNobody, needs({ root: true, programs: ['cc', 'setpriv'] }));
