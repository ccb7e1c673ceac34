// 1 KiB sets and gets on a pool of three, beside a Redis primary on TCP whose writes wait for its replica.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { inParallel, until } from '../../test/support/nodes.js';
import { startRedisUnder } from '../../test/support/redis.js';
import { median } from '../report.js';
import { cached, ioredis, uncached } from './clients.js';
import { checkValue, interleave, KEYS, millisecondsOf, rateOf, VALUE } from './rounds.js';

const unit = '1,000/s';
const YARDSTICK = 'Replicated Redis';
const LOOPBACK = { address: '127.0.0.1', prefix: [] };
const HOT_KEYS = KEYS.slice(0, 1000);

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Each place is `{ address, prefix }`, as a `Host` is. It returns the primary's port and Unix socket. */
export async function startReplicatedRedis(lab, [first, second] = [LOOPBACK, LOOPBACK]) {
  const port = await freePort();
  const listening = ['--port', `${port}`, '--bind', first.address, '--protected-mode', 'no'];
  const { path } = await startRedisUnder(first.prefix, lab, ...listening, '--repl-diskless-sync-delay', '0');
  await startRedisUnder(second.prefix, lab, '--replicaof', first.address, `${port}`);
  const { client, set, close } = ioredis({ path });
  await until(
    'the replica is in step',
    async () => (await set(KEYS[0])) && (await client.wait(1, 100)) === 1,
  );
  close();
  return { port, path };
}

/** The sets and the WAIT go out together, so they cost one round trip. */
async function setAndWait(client, keys) {
  const pipeline = client.pipeline();
  for (const key of keys) pipeline.set(key, VALUE);
  const [, replicas] = (await pipeline.wait(1, 0).exec()).at(-1);
  if (replicas !== 1) throw new Error('A write did not reach the replica.');
}

async function setTwice(cloud, key) {
  if ((await cloud.set(key, VALUE)).copies !== 2) throw new Error('A set did not get two copies.');
}

/** Thousands of sets a second, with a WAIT after each batch. */
async function rateOfBatches(client, { calls, inFlight }) {
  const batchAt = (number) =>
    Array.from({ length: inFlight }, (_, at) => KEYS[(number * inFlight + at) % KEYS.length]);
  const work = () => inParallel(calls / inFlight, 1, (number) => setAndWait(client, batchAt(number)));
  return calls / (await millisecondsOf(work));
}

/** Each client reads nine times for each write, one call at a time, and all use the same keys. */
async function rateOfMix(clients, calls) {
  const work = ({ set, get }, first) =>
    inParallel(calls, 1, (number) =>
      (number % 10 ? get : set)(HOT_KEYS[(first + number * 7 + (number >> 7)) % HOT_KEYS.length]),
    );
  const all = () => Promise.all(clients.map((client, at) => work(client, at * 503)));
  return (clients.length * calls) / (await millisecondsOf(all));
}

/** @param scale Multiplies the number of calls, for a slow link. */
export async function* compareWithRedis(nodes, address, scale = 1) {
  const cloud = uncached(nodes[0]);
  const redises = [ioredis(address), ioredis({ ...address, enableAutoPipelining: true }), ioredis(address)];
  const [plain, pipelined, second] = redises;
  const loads = [
    { inFlight: 1, calls: 10_000 * scale },
    { inFlight: 64, calls: 64_000 * scale * (scale < 1 ? 4 : 1) },
  ];
  try {
    await inParallel(KEYS.length, 64, (number) =>
      Promise.all([setTwice(cloud, KEYS[number]), pipelined.set(KEYS[number])]),
    );
    for (const load of loads) {
      const { ours, redis } = await interleave({
        ours: () => rateOf((key) => setTwice(cloud, key), load),
        redis: () => rateOfBatches(plain.client, load),
      });
      const work = `Three members, two-copy set, ${load.inFlight} in flight`;
      yield { work, unit, ours, yardstick: [YARDSTICK, redis], target: { atLeast: 0.7 } };
    }
    for (const load of loads) {
      const { ours, ...theirs } = await interleave({
        ours: () => rateOf((key) => cloud.get(key), load),
        plain: () => rateOf(plain.get, load),
        pipelined: () => rateOf(pipelined.get, load),
      });
      const [redis] = Object.values(theirs).sort((a, b) => median(b) - median(a));
      const work = `Three members, get, near cache off, ${load.inFlight} in flight`;
      yield { work, unit, ours, yardstick: [YARDSTICK, redis], target: { atLeast: 1 } };
    }
    for (const key of KEYS)
      if (key.endsWith('00')) [await cloud.get(key), await plain.get(key)].forEach(checkValue);

    const ofPool = (open) =>
      nodes
        .slice(0, 2)
        .map(open)
        .map((own) => ({ set: (key) => setTwice(own, key), get: (key) => own.get(key) }));
    const ofRedis = [plain, second].map(({ client, get }) => ({
      set: (key) => setAndWait(client, [key]),
      get,
    }));
    const mixes = { on: ofPool(cached), off: ofPool(uncached), redis: ofRedis };
    const rates = await interleave(
      Object.fromEntries(
        Object.entries(mixes).map(([name, clients]) => [name, () => rateOfMix(clients, 10_000 * scale)]),
      ),
    );
    for (const state of ['on', 'off']) {
      const work = `90% reads from two members, near cache ${state}`;
      yield { work, unit, ours: rates[state], yardstick: [YARDSTICK, rates.redis] };
    }
  } finally {
    for (const { close } of redises) close();
  }
}

export async function* replicated(lab) {
  const nodes = await lab.pool({ a: '256mb', b: '256mb', c: '256mb' });
  const { port } = await startReplicatedRedis(lab);
  yield* compareWithRedis(nodes, { host: '127.0.0.1', port });
}
