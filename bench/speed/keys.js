// Millions of 14-byte keys with 100-byte values: what each costs, and whether the server slows or stalls.
import { connect } from 'node:net';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, until } from '../../test/support/nodes.js';
import { interleave, millisecondsOf, ONCE } from './rounds.js';
import { besideRedis, onFreshServers, SERVERS } from './servers.js';
import { longestStall } from './stalls.js';

const MILLION = 1_000_000;
const LIMIT_BYTES = 4096 * MiB;
const VALUE = 'v'.repeat(100);

const keyOf = (number) => `key:${String(number).padStart(10, '0')}`;
const set = (number, dialect) => dialect.set(keyOf(number), VALUE);

export async function* perKey(lab) {
  const measure = async (server) => {
    await server.pour(0, MILLION, set);
    return server.growth() / MILLION;
  };
  const costs = await interleave(onFreshServers(lab, LIMIT_BYTES, measure), { rounds: 3, warmUp: false });
  yield { work: 'RSS per key, at a million', unit: 'bytes', ...besideRedis(costs), target: { atMost: 1 } };
}

/** Half sets and half gets, of keys all over the server's. */
async function microsecondsPerCall(server, keyCount) {
  const calls = 400_000;
  const command = (number, dialect) => {
    const chosen = Math.floor(Math.random() * keyCount);
    return number % 2 ? set(chosen, dialect) : dialect.get(keyOf(chosen));
  };
  return (1000 * (await millisecondsOf(() => server.pour(0, calls, command)))) / calls;
}

async function listAll({ path }, count) {
  const socket = connect(path).resume();
  socket.write('KEYS *\r\nQUIT\r\n');
  await finished(socket);
  if (socket.bytesRead < count * keyOf(0).length) throw new Error('A server did not list all of its keys.');
}

async function countIn(server) {
  let count;
  await server.converse((replies) => {
    if (replies === undefined) return 'DBSIZE\r\n';
    count = parseInt(replies.slice(1));
    return undefined;
  });
  return count;
}

/** A million more keys get the same deadline, and the stall is measured from then until they are gone. */
async function stallOfExpiry(server, keyCount, fillAllowanceMs) {
  const deadline = Date.now() + Math.ceil(fillAllowanceMs);
  await server.pour(0, MILLION, (number, dialect) =>
    dialect.set(`brief:${number}`, VALUE, 'PXAT', `${deadline}`),
  );
  if (Date.now() > deadline - 500) throw new Error('The keys began to expire before all were stored.');
  await sleep(deadline - 500 - Date.now());
  const areGone = async () => (await countIn(server)) === keyCount;
  return longestStall(server, () => until('the keys have expired', areGone, 300_000));
}

export async function* growth(lab) {
  const count = 10 * MILLION;
  const stalls = await interleave(
    onFreshServers(lab, LIMIT_BYTES, async (server) => {
      const startedAt = performance.now();
      const growing = await longestStall(server, () => server.pour(0, count, set));
      const msPerMillion = (performance.now() - startedAt) / 10;
      if (!server.dialect.listsKeys) return { growing };
      const listing = await longestStall(server, () => listAll(server, count));
      return { growing, listing, expiring: await stallOfExpiry(server, count, 2 * msPerMillion + 2000) };
    }),
    ONCE,
  );

  const [small, large] = [await SERVERS.ours(lab, LIMIT_BYTES), await SERVERS.ours(lab, LIMIT_BYTES)];
  await small.pour(0, MILLION, set);
  await large.pour(0, count, set);
  const times = await interleave({
    small: () => microsecondsPerCall(small, MILLION),
    large: () => microsecondsPerCall(large, count),
  });
  const yardstick = ['At one million', times.small];
  yield {
    work: 'A call, at ten million keys',
    unit: 'µs',
    ours: times.large,
    yardstick,
    target: { atMost: 1.5 },
  };

  const WORK = {
    growing: 'growing to ten million keys',
    expiring: 'a million expiring',
    listing: 'listing ten million',
  };
  for (const [name, work] of Object.entries(WORK)) {
    const of = (samples) => samples[0][name] && samples.map((sample) => sample[name]);
    const figures = { ours: of(stalls.ours), redis: of(stalls.redis), memcached: of(stalls.memcached) };
    yield { work: `Longest stall, ${work}`, unit: 'ms', ...besideRedis(figures), target: { limit: 20 } };
  }
}
