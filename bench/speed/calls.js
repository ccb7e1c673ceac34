// 1 KiB sets and gets on a lone node, with the near cache off: through each server's Node client, and through redis-benchmark.
import memjs from 'memjs';
import { MiB, run } from '../../test/support/nodes.js';
import { median } from '../report.js';
import { ioredis, sdkClient, uncached } from './clients.js';
import { checkValue, interleave, KEYS, rateOf, VALUE } from './rounds.js';
import { besideRedis, SERVERS } from './servers.js';

const LIMIT_BYTES = 256 * MiB;
const unit = '1,000/s';
const LOADS = [
  { inFlight: 1, calls: 10_000, atLeast: 1 },
  { inFlight: 64, calls: 60_000, atLeast: 1.5 },
];

function memcachedClient(path) {
  // It hands its "port" to net.connect, which takes a path there too.
  const client = new memjs.Client([
    new memjs.Server('localhost', path, undefined, undefined, { timeout: 10 }),
  ]);
  return {
    set: (key) => client.set(key, VALUE, {}),
    get: async (key) => (await client.get(key)).value,
    close: () => client.close(),
  };
}

export async function* sdk(lab) {
  const node = await lab.start('bench', '-m', String(LIMIT_BYTES));
  const { path } = await SERVERS.redis(lab, LIMIT_BYTES);
  const clients = {
    ours: sdkClient(uncached(node)),
    plain: ioredis({ path }),
    pipelined: ioredis({ path, enableAutoPipelining: true }),
    memcached: memcachedClient((await SERVERS.memcached(lab, LIMIT_BYTES)).path),
  };
  try {
    for (const load of LOADS) {
      for (const call of ['set', 'get']) {
        const contenders = Object.entries(clients).map(([name, client]) => [
          name,
          () => rateOf(client[call], load),
        ]);
        const { ours, plain, pipelined, memcached } = await interleave(Object.fromEntries(contenders));
        const redis = median(plain) > median(pipelined) ? plain : pipelined;
        const work = `SDK ${call}, ${load.inFlight} in flight`;
        yield { work, unit, ...besideRedis({ ours, redis, memcached }), target: load };
      }
    }
    for (const { get } of Object.values(clients)) checkValue(await get(KEYS.at(-1)));
  } finally {
    for (const { close } of Object.values(clients)) await close();
  }
}

async function benchmark(path, test, { depth, requests }) {
  const flags = { s: path, t: test, P: depth, n: requests, c: 50, d: VALUE.length, r: KEYS.length };
  const words = Object.entries(flags).flatMap(([name, value]) => [`-${name}`, String(value)]);
  const { code, stdout, stderr } = await run(['redis-benchmark', '--csv', ...words]);
  if (code !== 0) throw new Error(`redis-benchmark failed: ${stderr}`);
  return Number(stdout.split('\n')[1].split('"')[3]) / 1000;
}

export async function* redisBenchmark(lab) {
  const { socket } = await lab.start('bench', '-m', String(LIMIT_BYTES));
  const { path } = await SERVERS.redis(lab, LIMIT_BYTES);
  for (const load of [
    { depth: 1, requests: 100_000, atLeast: 0.8 },
    { depth: 16, requests: 500_000, atLeast: 0.5 },
  ]) {
    for (const test of ['set', 'get']) {
      const rates = await interleave({
        ours: () => benchmark(socket, test, load),
        redis: () => benchmark(path, test, load),
      });
      yield { work: `redis-benchmark ${test}, -P ${load.depth}`, unit, ...besideRedis(rates), target: load };
    }
  }
}
