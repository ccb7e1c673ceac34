// `memcli run`: a pass over paged memory beside `memcli load` from the same member, and what a small program pays.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { fillAndHash, untilNoPagesOn } from '../test/native/support.js';
import { cleanEnv, MiB, ROOT, until } from '../test/support/nodes.js';
import { median, mib, printTable, verdict } from './report.js';

const [SIZE_MIB, RESIDENT_MIB, RANDOM_READS] = [1024, 128, 300];
const ROUNDS = 3;

const PYTHON = ['python3', '-c', 'for _ in range(6000): {str(n): [n] for n in range(5000)}'];
/** Programs with no large allocation. The second does little but call malloc and free, and so is the worst case. */
const SMALL_PROGRAMS = {
  'Python making objects': ['env', 'PYTHONHASHSEED=0', ...PYTHON],
  'The same, with a malloc for each': ['env', 'PYTHONHASHSEED=0', 'PYTHONMALLOC=malloc', ...PYTHON],
};

async function timed([program, ...args], node, stdout = 'pipe') {
  const startedAt = performance.now();
  const child = spawn(program, args, { env: cleanEnv(node.env), stdio: ['ignore', stdout, 'inherit'] });
  const [output, [code]] = await Promise.all([child.stdout?.toArray(), once(child, 'close')]);
  if (code !== 0) throw new Error(`${[program, ...args].join(' ')} exited with ${code}.`);
  return { seconds: (performance.now() - startedAt) / 1000, output: output?.join('') };
}

/** The contenders take turns. Resolves with the median of each figure that they return. */
async function medians(rounds, contenders) {
  const samples = {};
  for (let round = 0; round < rounds; round++)
    for (const contender of contenders)
      for (const [name, value] of Object.entries(await contender())) (samples[name] ??= []).push(value);
  return Object.fromEntries(Object.entries(samples).map(([name, values]) => [name, median(values)]));
}

async function passes(lab, here, there) {
  const program = lab.path('paged');
  execFileSync('cc', ['-O2', '-o', program, join(ROOT, 'bench/paged.c')]);
  const piece = randomBytes(MiB);
  const { id } = await here.cloud.storeStream(Array(SIZE_MIB).fill(piece), { peer: there.name });
  const idleBytes = await there.usedBytes();
  const paged = here.command([
    'run',
    '--resident',
    `${RESIDENT_MIB}mb`,
    program,
    `${SIZE_MIB}`,
    `${RANDOM_READS}`,
  ]);

  const { load, startUp, fill, read, random } = await medians(ROUNDS, [
    async () => ({ startUp: (await timed(here.command(['stats']), here)).seconds }),
    async () => ({ load: (await timed(here.command(['load', id]), here, 'ignore')).seconds }),
    async () => {
      const [fill, read, random] = (await timed(paged, here)).output.split(' ').map(Number);
      await until('the pages are freed', async () => (await there.usedBytes()) < idleBytes + MiB);
      return { fill, read, random };
    },
  ]);

  // The peer is not charged for its start-up. Filling sends only what does not stay, and reading fetches all.
  const loadRate = SIZE_MIB / (load - startUp);
  const row = (work, rate) => [
    ...[work, `${mib(rate * MiB)}/s`, `${(rate / loadRate).toFixed(2)}×`],
    ...['0.5×', verdict(rate >= 0.5 * loadRate)],
  ];
  printTable(`${SIZE_MIB} MiB on another member, with ${RESIDENT_MIB} MiB resident`, [
    ['Work', 'Speed', 'Ratio', 'Target', ''],
    ['memcli load', `${mib(loadRate * MiB)}/s`],
    row('Reading in order', SIZE_MIB / read),
    row('Filling in order', (SIZE_MIB - RESIDENT_MIB) / fill),
    ['Reading at random', `${((1000 * random) / RANDOM_READS).toFixed(1)} ms a word`],
  ]);
}

/**
 * Runs commands at the same time on one core, and resolves with the processor time of each. A few percent would
 * otherwise drown in the drift of a core's speed.
 */
function cpuSecondsOf(commands, node) {
  const measured = ['taskset', '-c', '0', 'bash', '-c', 'TIMEFORMAT="%U %S"; { time "$@"; } 2>&1', 'bash'];
  return Promise.all(
    commands.map(async (command) => {
      const [user, system] = (await timed([...measured, ...command], node)).output
        .trim()
        .split(/\s/)
        .slice(-2);
      return Number(user) + Number(system);
    }),
  );
}

async function smallPrograms(here) {
  const rows = [];
  for (const [name, command] of Object.entries(SMALL_PROGRAMS)) {
    const [plain, paged] = await cpuSecondsOf([command, here.command(['run', ...command])], here);
    const times = [plain, paged].map((seconds) => `${seconds.toFixed(2)} s`);
    rows.push([
      name,
      ...times,
      `${(100 * (paged / plain - 1)).toFixed(1)}%`,
      '< 5%',
      verdict(paged < 1.05 * plain),
    ]);
  }
  const { seconds } = await medians(ROUNDS, [
    async () => ({ seconds: (await timed(here.command(['run', 'true']), here)).seconds }),
  ]);
  printTable('No large allocation: processor time, with the start-up', [
    ['Program', 'By itself', 'Under memcli run', 'Slower by', 'Target', ''],
    ...rows,
    ['The start-up alone, by the clock', '', `${seconds.toFixed(2)} s`],
  ]);
}

async function footprint(here, there) {
  const { expected, hash, peakBytes, pooled } = await fillAndHash(here, [there], SIZE_MIB, RESIDENT_MIB);
  if (hash !== expected) throw new Error('python3 gave another hash when it was paged.');
  printTable(`python3 fills and hashes ${SIZE_MIB} MiB, with ${RESIDENT_MIB} MiB resident`, [
    ['Where', 'Memory', 'Target', ''],
    ['Its peak RSS', mib(peakBytes), '< 256 MiB', verdict(peakBytes < 256 * MiB)],
    [
      'On the other member',
      mib(pooled[0]),
      'The rest',
      verdict(pooled[0] >= (SIZE_MIB - RESIDENT_MIB) * MiB),
    ],
  ]);
  await untilNoPagesOn([here, there]);
}

export async function paging(lab) {
  if (process.platform !== 'linux') throw new Error('`memcli run` needs Linux.');
  const [here, there] = await lab.pool({ here: '64mb', there: '3gb' });
  await timed(here.command(['run', 'true']), here); // The first use compiles the library.
  await smallPrograms(here);
  await footprint(here, there);
  await passes(lab, here, there);
}
