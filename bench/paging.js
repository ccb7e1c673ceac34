// `memcli run`: numpy beside itself in RAM, a pass over paged memory beside `memcli load` from the same member, and
// what a small program pays. BENCH_PYTHON names a Python that has numpy, if `python3` does not.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { fillAndHash, untilNoPagesOn } from '../test/native/support.js';
import { cleanEnv, MiB, ROOT, until } from '../test/support/nodes.js';
import { median, mib, printTable, verdict } from './report.js';

const [SIZE_MIB, RESIDENT_MIB, RANDOM_READS] = [1024, 128, 300];
const ROUNDS = 3;

const NUMPY_PYTHON = process.env.BENCH_PYTHON ?? 'python3';
const [NUMPY_MIB, NUMPY_TARGET] = [512, 6];
/** The target is for sweeps that read. Those that write move every page both ways. */
const NUMPY_SWEEPS = { 'Reading (sum)': 'sum', 'Writing (+= 1)': 'add' };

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

/** The times are those of whole processes, so a paged one includes the start-up of `memcli run`. */
async function numpyRows(name, kind, places) {
  const command = [NUMPY_PYTHON, join(ROOT, 'bench/sweeps.py'), `${NUMPY_MIB}`, kind];
  const placeNames = Object.keys(places);
  const inRam = () => timed(command, { env: {} });
  const expected = (await inRam()).output;
  const pagedOn = async (place) => {
    const [node] = places[place];
    const paged = node.command(['run', '--resident', `${RESIDENT_MIB}mb`, ...command]);
    const { seconds, output } = await timed(paged, node);
    if (output !== expected) throw new Error('numpy gave another result when it was paged.');
    await untilNoPagesOn(places[place]);
    return { [place]: seconds };
  };
  const times = await medians(ROUNDS, [
    async () => ({ inRam: (await inRam()).seconds }),
    ...placeNames.map((place) => () => pagedOn(place)),
  ]);
  return placeNames.map((place) => {
    const ratio = times[place] / times.inRam;
    return [
      ...[name, place, `${times.inRam.toFixed(2)} s`, `${times[place].toFixed(2)} s`, `${ratio.toFixed(1)}×`],
      ...(kind === 'sum' ? [`${NUMPY_TARGET}×`, verdict(ratio <= NUMPY_TARGET)] : []),
    ];
  });
}

async function numpySweeps(lab, pool) {
  const title = `numpy fills ${NUMPY_MIB} MiB and sweeps it three times, with ${RESIDENT_MIB} MiB resident`;
  if (spawnSync(NUMPY_PYTHON, ['-c', 'import numpy']).status !== 0) {
    const reason = `${NUMPY_PYTHON} cannot import numpy. Set BENCH_PYTHON to a Python that can.`;
    return console.log(`\n${title}\nSkipped: ${reason}`);
  }
  const lone = await lab.start('lone', '-m', '1gb');
  await timed(lone.command(['run', 'true']), lone); // Each state folder compiles its own library.
  const rows = [['Sweeps', 'Pages on', 'In RAM', 'Paged', 'Ratio', 'Target', '']];
  for (const [name, kind] of Object.entries(NUMPY_SWEEPS))
    rows.push(...(await numpyRows(name, kind, { 'Another member': pool, 'A lone node': [lone] })));
  printTable(title, rows);
}

export async function paging(lab) {
  if (process.platform !== 'linux') throw new Error('`memcli run` needs Linux.');
  const [here, there] = await lab.pool({ here: '64mb', there: '3gb' });
  await timed(here.command(['run', 'true']), here); // The first use compiles the library.
  await numpySweeps(lab, [here, there]);
  await smallPrograms(here);
  await footprint(here, there);
  await passes(lab, here, there);
}
