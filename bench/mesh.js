// Sixteen real nodes form one pool, and then sit idle. BENCH_NODES sets another number.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { inParallel, until } from '../test/support/nodes.js';
import { fill, readBack, secondsSince, untilRepaired } from './pool.js';
import { median, mib, printTable, rssOf, verdict } from './report.js';

const NODES = Number(process.env.BENCH_NODES ?? 16);
const KEYS = 1000;
/** Long enough for spare connections to close and for V8 to do most of its compiling. */
const SETTLE_MS = 60_000;
const IDLE_MS = 30_000;

/** The processor time that all of a process's threads have had. */
function cpuMsOf(pid) {
  const nanoseconds = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'latin1'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1e6;
}

export async function mesh(lab) {
  if (process.platform !== 'linux') throw new Error('This benchmark reads /proc, so it needs Linux.');
  const nodes = [];
  await inParallel(NODES, 2, async (number) => (nodes[number] = await lab.start(`node${number}`)));
  const { token } = await nodes[0].admin.invite({ uses: NODES - 1 });

  const startedAt = performance.now();
  await Promise.all(nodes.slice(1).map(({ admin }) => admin.join(token)));
  for (const { admin, name } of nodes) {
    const isLinked = async () =>
      (await admin.trusted()).length === NODES - 1 && (await admin.diagnose()).length === 0;
    await until(`${name} is linked to all`, isLinked, 180_000);
  }
  await fill(nodes[0], KEYS);
  await readBack(nodes.at(-1), KEYS);
  const formedIn = secondsSince(startedAt);
  await untilRepaired(nodes, KEYS);

  await sleep(SETTLE_MS);
  const before = nodes.map(({ info }) => cpuMsOf(info.pid));
  await sleep(IDLE_MS);
  const shares = nodes.map(({ info }, at) => (100 * (cpuMsOf(info.pid) - before[at])) / IDLE_MS);
  const sizes = nodes.map(({ info }) => rssOf(info.pid).now);
  const percent = (share) => `${share.toFixed(2)}%`;
  const target = NODES === 16 ? `, against a target of 10 s: ${verdict(formedIn <= 10)}` : '';
  printTable(`${NODES} nodes join at once, and serve as one pool after ${formedIn.toFixed(1)} s${target}`, [
    ['Each node, idle', 'Median', 'Most', 'Target', ''],
    [
      'share of a core',
      percent(median(shares)),
      percent(Math.max(...shares)),
      '< 1%',
      verdict(Math.max(...shares) < 1),
    ],
    ['RSS', mib(median(sizes)), mib(Math.max(...sizes)), '', ''],
  ]);
}
