// The near cache on a pool of three: what repeated reads gain, and what cold reads and writes lose.
import { createClient, RESP_TYPES } from 'redis';
import { inParallel } from '../../test/support/nodes.js';
import { startRedis } from '../../test/support/redis.js';
import { cached, ioredis, uncached } from './clients.js';
import { checkValue, interleave, KEYS, rateOf, VALUE } from './rounds.js';

const unit = '1,000/s';
const HOT_KEYS = KEYS.slice(0, 1000);
const UNREAD_KEYS = KEYS.map((key) => `unread:${key}`);

async function* hotReads(node, path) {
  const [cloud, plain] = [cached(node), ioredis({ path })];
  // node-redis caches only the replies that use the type mapping which the client was created with.
  const tracking = createClient({
    socket: { path },
    RESP: 3,
    commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
    clientSideCache: { ttl: 0, maxEntries: 0 },
  });
  await tracking.connect();
  try {
    for (const key of HOT_KEYS) await plain.set(key);
    const gets = { ours: (key) => cloud.get(key), plain: plain.get, tracking: (key) => tracking.get(key) };
    const timed = (name, calls) => () => rateOf(gets[name], { calls, inFlight: 1, keys: HOT_KEYS });
    const rates = await interleave({
      ours: timed('ours', 400_000),
      plain: timed('plain', 20_000),
      tracking: timed('tracking', 200_000),
    });
    for (const get of Object.values(gets)) checkValue(await get(HOT_KEYS[0]));
    if (tracking.clientSideCache.stats().hitRate() < 0.99)
      throw new Error('node-redis did not use its cache.');
    const row = { work: 'Three members, repeated gets of 1,000 keys', unit, ours: rates.ours };
    yield { ...row, yardstick: ['Redis', rates.plain], target: { atLeast: 10 } };
    yield { ...row, yardstick: ["node-redis's client-side cache", rates.tracking] };
  } finally {
    plain.close();
    tracking.destroy();
  }
}

export async function* nearCache(lab) {
  const [node] = await lab.pool({ a: '256mb', b: '256mb', c: '256mb' });
  const [on, off] = [cached(node), uncached(node)];
  await inParallel(KEYS.length, 64, (number) => off.set(KEYS[number], VALUE));
  yield* hotReads(node, (await startRedis(lab)).path);

  const compare = async (work, measure, target) => {
    const rates = await interleave(
      { on: () => measure(cached, on), off: () => measure(uncached, off) },
      { rounds: 15 },
    );
    return { work, unit, ours: rates.on, yardstick: ['Near cache off', rates.off], target };
  };
  for (const inFlight of [1, 64]) {
    // Each round has a new client, which reads each key once.
    yield await compare(`Three members, cold gets, ${inFlight} in flight`, async (open) => {
      const cloud = open(node);
      await cloud.connect();
      return rateOf((key) => cloud.get(key), { calls: KEYS.length, inFlight }).finally(() => cloud.close());
    });
  }
  for (const load of [
    { inFlight: 1, calls: 3000 },
    { inFlight: 64, calls: 30_000 },
  ]) {
    const sets = async (_, cloud) => {
      await cloud.get(KEYS[0]);
      return rateOf((key) => cloud.set(key, VALUE), { ...load, keys: UNREAD_KEYS });
    };
    yield await compare(`Three members, sets of unread keys, ${load.inFlight} in flight`, sets, {
      atLeast: 0.95,
    });
  }
}
