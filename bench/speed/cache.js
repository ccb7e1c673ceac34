// A full cache: how much RAM it really takes, and how well it chooses what to keep.
import { KiB, MiB } from '../../test/support/nodes.js';
import { bytesFor } from '../../test/support/pool.js';
import { median } from '../report.js';
import { interleave, ONCE } from './rounds.js';
import { besideRedis, onFreshServers } from './servers.js';

const SIZES = [KiB, MiB, 100, 64 * KiB, 5000, 300 * KiB, 700, MiB, 20 * KiB, 2 * KiB];

export async function* churn(lab) {
  const limitBytes = 512 * MiB;
  const measure = async (server) => {
    for (const [round, size] of SIZES.entries()) {
      const value = 'v'.repeat(size);
      await server.pour(0, Math.ceil(limitBytes / size), (number, dialect) =>
        dialect.set(`${round}:${number}`, value),
      );
    }
    return server.growth('peak') / limitBytes;
  };
  const growths = await interleave(onFreshServers(lab, limitBytes, measure), ONCE);
  const work = 'Peak RSS growth, writing ten times a 512 MiB limit';
  yield { work, unit: '× limit', ...besideRedis(growths), target: { limit: 1.25 } };
}

const ZIPF = { keys: 2_000_000, skew: 0.99, requests: 3_000_000, batch: 50, limitBytes: 128 * MiB };

/** The same seeded requests for every server. */
function zipfTrace({ keys, skew, requests }) {
  let total = 0;
  const cumulative = Float64Array.from({ length: keys }, (_, rank) => (total += (rank + 1) ** -skew));
  const noise = bytesFor('zipf', 4 * requests);
  return Uint32Array.from({ length: requests }, (_, at) => {
    const ticket = (noise.readUInt32LE(4 * at) / 2 ** 32) * total;
    let [low, high] = [0, keys - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (cumulative[middle] < ticket) low = middle + 1;
      else high = middle;
    }
    return low;
  });
}

/** Gets each key, and sets it if it was missing. The first half of the trace only fills the cache. */
async function replay(server, trace) {
  const { get, set, lookUps } = server.dialect;
  const value = 'v'.repeat(KiB);
  let [asked, at, misses] = [[], 0, 0];
  await server.converse((replies = '') => {
    const missed = [...replies.matchAll(lookUps)].flatMap(([, isMiss], index) =>
      isMiss ? [asked[index]] : [],
    );
    if (at > trace.length / 2) misses += missed.length;
    if (at === trace.length) return undefined;
    asked = Array.from(trace.subarray(at, (at += ZIPF.batch)), (rank) => `key:${rank}`);
    return missed.map((key) => set(key, value)).join('') + asked.map(get).join('');
  });
  return { hitRate: 100 * (1 - misses / (trace.length / 2)), growth: server.growth() };
}

/** The others get as their limit all that our RSS grew by, so that theirs grows by more. */
export async function* zipf(lab) {
  const trace = zipfTrace(ZIPF);
  const within = (limitBytes) => onFreshServers(lab, limitBytes, (server) => replay(server, trace));
  let last;
  const runs = await interleave(
    {
      ours: async () => (last = await within(ZIPF.limitBytes).ours()),
      redis: () => within(last.growth).redis(),
      memcached: () => within(last.growth).memcached(),
    },
    ONCE,
  );
  const of = (pick) =>
    besideRedis(Object.fromEntries(Object.entries(runs).map(([name, all]) => [name, all.map(pick)])));
  const growths = of(({ growth }) => growth / MiB);
  if (median(growths.yardstick[1]) < 0.98 * median(growths.ours))
    throw new Error('Redis was given less room than we took.');
  yield { work: 'Hit rate, Zipf', unit: '%', ...of(({ hitRate }) => hitRate), target: { atLeast: 1 } };
  yield { work: 'RSS growth in that run', unit: 'MiB', ...growths };
}
