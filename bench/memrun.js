// What a request to a warm worker costs, what being warm saves, and how long a first deploy takes.
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { Client } from 'undici';
import { handlerSource, Project } from '../test/support/handlers.js';
import { launch } from '../test/support/nodes.js';
import { servicePool, untilWorkers } from '../test/support/services.js';
import { median, printTable, verdict } from './report.js';

const ROUNDS = 7;
const REQUESTS = 3000;
const DEPLOYS = 5;
const DATA_SET_BYTES = 200e6;

const BARE_SERVER = `
const server = require('node:http').createServer((request, response) => response.end('{}'));
server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;

const AVERAGES = `
svc.handler({ stickyKey: 'url' }, async (ctx, { url, column }) => {
  const table = await ctx.getOrCreateObject(url, async () => {
    const bytes = await ctx.getOrFetch(url);
    return new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length / 8);
  });
  return table.subarray(column * 1000, (column + 1) * 1000).reduce((sum, value) => sum + value) / 1000;
});`;

async function timeOf(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

async function medianTimeOf(count, work) {
  const times = [];
  while (times.length < count) times.push(await timeOf(work));
  return median(times);
}

export async function memrun(lab) {
  const [here, there] = await servicePool(lab, { here: [], there: [] });
  const project = new Project(lab);
  const cli = async (...args) => {
    const { code, stderr } = await project.memrun(args, { env: here.env });
    if (code !== 0) throw new Error(`memrun ${args.join(' ')} exited ${code}: ${stderr}`);
  };
  const deploy = (name, body) => cli('deploy', project.write(`${name}.mjs`, handlerSource({ name }, body)));

  await deploy('empty', 'svc.handler(() => ({}));');
  await emptyRequests(here, there);
  await deploy('averages', AVERAGES);
  await coldAndWarm(here);
  await starter(here, cli);
}

async function emptyRequests(here, there) {
  const server = launch([process.execPath, '-e', BARE_SERVER]);
  const port = Number(String((await once(server.stdout, 'data'))[0]));
  const agent = new Agent({ keepAlive: true });
  const client = new Client(`http://127.0.0.1:${port}`);
  const contenders = [
    () =>
      new Promise((resolve, reject) => {
        get({ host: '127.0.0.1', port, agent }, (reply) => reply.resume().on('end', resolve)).on(
          'error',
          reject,
        );
      }),
    async () => (await client.request({ method: 'GET', path: '/' })).body.text(),
    () => here.run.invoke('empty', {}),
    () => there.run.invoke('empty', {}),
  ];
  const times = contenders.map(() => []);
  try {
    for (let round = -1; round < ROUNDS; round++) {
      for (const [at, request] of contenders.entries()) {
        const ms = await medianTimeOf(REQUESTS, request);
        if (round >= 0) times[at].push(ms); // The first round only warms up.
      }
    }
  } finally {
    agent.destroy();
    await client.close();
    server.kill();
  }

  const micro = (ms) => (1000 * ms).toFixed(0);
  const describe = (all) => `${micro(median(all))} (${micro(Math.min(...all))}–${micro(Math.max(...all))})`;
  const ratio = (of, to) => median(times[of]) / median(times[to]);
  const judge = (at, target) => [
    describe(times[at]),
    ...[0, 1].map((peer) => `${ratio(at, peer).toFixed(2)}×`),
    `≤ ${target}× node:http`,
    verdict(ratio(at, 0) <= target),
  ];
  printTable(`An empty request, one at a time: median (range) of ${ROUNDS} rounds`, [
    ['Request', 'µs', 'To node:http', 'To undici', 'Target', ''],
    ['node:http, to a bare server', describe(times[0])],
    ['undici, to the same', describe(times[1])],
    ['invoke, worker on the same node', ...judge(2, 2)],
    ['invoke, worker on another node', ...judge(3, 4)],
  ]);
}

async function coldAndWarm(node) {
  const dataSet = Buffer.from(new Float64Array(DATA_SET_BYTES / 8).fill(0.5).buffer);
  const origin = createServer((_, response) => response.end(dataSet)).listen(0, '127.0.0.1');
  await once(origin, 'listening');
  const url = `http://127.0.0.1:${origin.address().port}/table`;
  const ask = async () => {
    if ((await node.run.invoke('averages', { url, column: 7 })) !== 0.5)
      throw new Error('A result is wrong.');
  };
  const coldMs = await timeOf(ask).finally(() => origin.close());
  const warmMs = await medianTimeOf(REQUESTS, ask);
  const [{ id }] = (await node.run.status('averages')).workers;
  await node.run.deleteWorker('averages', id);
  await untilWorkers(node, 'averages', 1, ([worker]) => worker.id !== id);
  const fromDiskMs = await timeOf(ask);
  const row = (state, ms) => [state, ms.toFixed(ms < 10 ? 2 : 0), `${Math.round(ms / warmMs)}×`];
  printTable('A request on a 200 MB data set, whose origin is on loopback', [
    ['The data is', 'ms', 'Against warm'],
    row('at its origin', coldMs),
    row("in a new worker's disk cache", fromDiskMs),
    row('warm', warmMs),
  ]);
}

async function starter(node, cli) {
  await cli('init', 'starter.ts');
  const times = [];
  for (let count = 0; count < DEPLOYS; count++) {
    times.push(await timeOf(() => cli('deploy', 'starter.ts', '--name', 'starter')));
    await node.run.delete('starter');
  }
  const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
  const worstMs = Math.max(...times);
  printTable(`The starter, ${DEPLOYS} times as a new service`, [
    ['', 'Median', 'Most', 'Target', ''],
    [
      'memrun deploy, until READY',
      seconds(median(times)),
      seconds(worstMs),
      '≤ 3 s',
      verdict(worstMs <= 3000),
    ],
  ]);
}
