// The warning about thrashing. The programs run until it comes, or make too few fetches to deserve it at any speed.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { MiB, until } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';
import { needs } from '../support/requirements.js';
import { compile, inLab, startHolder, TIGHT, trafficIn } from './support.js';

const WARNING_TIMEOUT_MS = 60_000;
/** The pager judges a program once a second. */
const TWO_INTERVALS_MS = 2000;

const warningsIn = ({ stderr }) => stderr.split('\n').filter((line) => line.includes('is thrashing'));

inLab(t, 'the warning about thrashing', async (t, lab) => {
  const [node, holder] = await Promise.all([lab.start('here', '-m', '256mb'), compile(lab, 'holder')]);
  const repeatUntil = (child, letters, what, check) =>
    until(what, async () => (await child.obey(letters)) && check(), WARNING_TIMEOUT_MS);
  const untilWarned = (child, letters) =>
    repeatUntil(child, letters, 'it warns', () => warningsIn(child.soFar())[0]);

  t.test('comes once for random access, and suggests a limit that ends it', async (t) => {
    const child = startHolder(t, node, holder, 64);
    await child.obey('f');
    const warning = await untilWarned(child, 'j'.repeat(8));
    t.match(warning, /^memcli run: holder\[\d+]: warning: .* spent \d+% of the last \d+ s waiting for pages/);
    t.match(warning, 'of its 64 MiB of paged memory, and --resident is 8mb.');
    const endsAt = performance.now() + TWO_INTERVALS_MS;
    await repeatUntil(child, 'j'.repeat(8), 'it has thrashed on', () => performance.now() > endsAt);
    t.equal(warningsIn(await child.end()).length, 1);

    const [, suggested] = /Try --resident (\d+mb)/.exec(warning);
    const cured = node.cli(['run', '-v', '--resident', suggested, holder, '64'], { input: 'f\nj\nj\nj\n' });
    t.strictSame(trafficIn((await cured).stderr), { out: 0, in: 0 });
  });

  t.test('comes for `sort` on an input that does not fit', needs({ programs: ['sort'] }), async (t) => {
    const digits = bytesFor('lines', 16 * MiB).toString('hex');
    writeFileSync(lab.path('lines'), digits.replace(/.{32}/g, '$&\n'));
    const child = node.spawnCli([
      'run',
      ...TIGHT,
      'sort',
      '-S',
      '128M',
      '-o',
      '/dev/null',
      lab.path('lines'),
    ]);
    t.teardown(() => child.kill('SIGKILL'));
    const warning = await until('it warns', () => warningsIn(child.soFar())[0], WARNING_TIMEOUT_MS);
    t.match(warning, /^memcli run: sort\[.*Try --resident \d+mb/);
  });

  t.test('comes for endless sweeps that do little but wait', async (t) => {
    const child = startHolder(t, node, holder, 32);
    await child.obey('f');
    await t.resolves(untilWarned(child, 'g'.repeat(8)));
  });

  t.test('does not come for a few sweeps, however slow the pool is', async (t) => {
    const child = startHolder(t, node, holder, 128);
    t.teardown(() => process.kill(node.info.pid, 'SIGCONT'));
    await child.obey('f');
    for (let sweep = 0; sweep < 5; sweep++) {
      process.kill(node.info.pid, 'SIGSTOP');
      const swept = child.obey('g');
      await sleep(0.75 * TWO_INTERVALS_MS); // This is the slowness, and not a wait for something to happen.
      process.kill(node.info.pid, 'SIGCONT');
      t.ok(await swept);
    }
    t.strictSame(warningsIn(await child.end()), []);
  });
});
