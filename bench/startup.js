// How long a command and a node take to start, from a checkout and from the single binary.
import { spawnSync } from 'node:child_process';
import { builtBinary } from '../test/support/binary.js';
import { cleanEnv, MEMCLI } from '../test/support/nodes.js';
import { medians, printTable, verdict } from './report.js';

const GET_ROUNDS = 51;
const START_ROUNDS = 11;
const MAX_GET_RATIO = 3;
const MAX_START_MS = 1000;

/** Milliseconds from the start of a command to its end. It must succeed, and print what matches `expected`. */
function time([program, ...args], node, expected) {
  const options = { env: cleanEnv(node.env), encoding: 'utf8' };
  const startedAt = performance.now();
  const { status, stdout, stderr } = spawnSync(program, args, options);
  const elapsedMs = performance.now() - startedAt;
  if (status !== 0 || !expected.test(stdout))
    throw new Error(`${args.join(' ')} failed: ${stderr || stdout}`);
  return elapsedMs;
}

const ms = (time) => `${time.toFixed(0)} ms`;

async function timeGet(lab, forms) {
  const node = await lab.start('get');
  await node.cloud.set('greeting', 'hello');
  const [nodeMs, ...times] = await medians(GET_ROUNDS, [
    () => time([process.execPath, '-e', '0'], node, /^$/),
    ...forms.map(
      ({ memcli }) =>
        () =>
          time([...memcli, 'get', 'greeting'], node, /^hello$/),
    ),
  ]);
  await node.stop();
  printTable(`\`memcli get\`, beside ${ms(nodeMs)} for \`node -e 0\``, [
    ['From', 'Median', 'Ratio', `At most ${MAX_GET_RATIO}×`],
    ...times.map((getMs, index) => {
      const ratio = getMs / nodeMs;
      return [forms[index].name, ms(getMs), `${ratio.toFixed(2)}×`, verdict(ratio <= MAX_GET_RATIO)];
    }),
  ]);
}

async function timeStart(lab, forms) {
  const startIn = async (memcli) => {
    const node = lab.node('start');
    const elapsedMs = time([...memcli, 'node', 'start', '--port', '0'], node, /is running/);
    await node.stop();
    return elapsedMs;
  };
  const times = await medians(
    START_ROUNDS,
    forms.map(
      ({ memcli }) =>
        () =>
          startIn(memcli),
    ),
  );
  printTable('`memcli node start` in a new state folder, until the node answers', [
    ['From', 'Median', `At most ${ms(MAX_START_MS)}`],
    ...times.map((startMs, index) => [forms[index].name, ms(startMs), verdict(startMs <= MAX_START_MS)]),
  ]);
}

export async function startup(lab) {
  const forms = [
    { name: 'a checkout', memcli: [process.execPath, MEMCLI] },
    { name: 'the binary', memcli: [await builtBinary(), 'memcli'] },
  ];
  await timeGet(lab, forms);
  await timeStart(lab, forms);
}
