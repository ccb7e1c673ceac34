// Heavy load on healthy members slows its callers down. It causes no miss, no loss and no disconnection.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Lan, needsLan } from '../support/lan.js';
import { Lab, MemCloud, MiB, until } from '../support/nodes.js';
import { bytesFor, numbered, writeAll } from '../support/pool.js';
import { RespClient } from '../support/redis.js';

const SIZE = 250_000;

function clientsOf(t, { socket }, count) {
  const clients = Array.from(
    { length: count },
    () => new MemCloud({ socket, nearCache: false, timeoutMs: 120_000 }),
  );
  t.teardown(() => Promise.all(clients.map((client) => client.close())));
  return clients;
}

const disconnections = (nodes) =>
  nodes.flatMap(
    ({ home }) => readFileSync(join(home, 'logs', 'memnode.log'), 'utf8').match(/Disconnected.*/g) ?? [],
  );

/** Increments a counter through each node until `work` ends. Returns its result, and the acknowledged replies. */
async function whileCounting(t, nodes, key, work) {
  let isOver = false;
  const count = async ({ socket }) => {
    const [client, replies] = [await RespClient.open(t, socket), []];
    while (!isOver && replies.length < 100_000) replies.push(await client.ask(`INCR ${key}`));
    return replies;
  };
  const [result, ...replies] = await Promise.all([
    work().finally(() => (isOver = true)),
    ...nodes.map(count),
  ]);
  const numbers = replies.flat().map((reply) => Number(reply.slice(1)));
  return {
    result,
    isEachCountedOnce: numbers.sort((a, b) => a - b).every((number, at) => number === at + 1),
  };
}

const nodes = await Lab.of(t).pool({ a: '512mb', b: '512mb' });
const keys = numbered('large:', 200);
const values = new Map(keys.map((key) => [key, bytesFor(key, SIZE)]));

t.test('thirty clients each ask for two hundred large values at once', async (t) => {
  await writeAll(nodes[1], keys, SIZE, { replicas: 1 });
  const read = (client) => keys.map(async (key) => (await client.get(key))?.equals(values.get(key)));
  const { result, isEachCountedOnce } = await whileCounting(t, nodes, 'reads', () =>
    Promise.all(clientsOf(t, nodes[0], 30).flatMap(read)),
  );
  t.equal(result.filter(Boolean).length, 6000);
  t.ok(isEachCountedOnce);
  t.same(disconnections(nodes), []);
});

t.test('large writes, streams, swaps and listings cross the link both ways at once', async (t) => {
  const big = bytesFor('big', 3 * MiB);
  const work = async (client, number) => {
    const some = keys.slice(number * 5, number * 5 + 40);
    const swapper = await RespClient.open(t, nodes[number % 2].socket);
    const checks = [
      ...some.map(async (key) => (await client.set(key, values.get(key), { replicas: 2 })).copies === 2),
      ...some.map(async (key) => (await client.get(key)).equals(values.get(key))),
      client.storeStream([big]).then(async (block) => (await client.load(block)).equals(big)),
      client.keys('large:*').then(({ length }) => length === keys.length),
      swapper
        .pipeline(...Array(5).fill(['GETSET', `swapped:${number}`, 'x'.repeat(SIZE)]))
        .then((replies) => replies.slice(1).every(({ length }) => length > SIZE)),
    ];
    return (await Promise.all(checks)).every(Boolean);
  };
  const [ours, theirs] = nodes.map((node) => clientsOf(t, node, 15));
  const { result, isEachCountedOnce } = await whileCounting(t, nodes, 'mixed', () =>
    Promise.all([...ours, ...theirs].map(work)),
  );
  t.same(result, Array(30).fill(true));
  t.ok(isEachCountedOnce);
  t.same(disconnections(nodes), []);
});

t.test(
  'on a slow link, small calls overtake the large ones that were asked for first',
  needsLan('tc'),
  async (t) => {
    const [near, far] = await (await Lan.of(t)).pool(['near', 'far']);
    await writeAll(far, keys.slice(0, 60), SIZE, { replicas: 1 });
    await far.host.throttle('50mbit');
    let waiting = 0;
    const read = (client) =>
      keys.slice(0, 60).map((key) => (waiting++, client.get(key).then(() => waiting--)));
    const large = Promise.all(clientsOf(t, near, 3).flatMap(read));
    for (const key of numbered('tiny:', 6)) {
      await near.cloud.set(key, 'x', { replicas: 1 });
      t.equal(String(await near.cloud.get(key)), 'x');
    }
    t.ok(waiting > 10, `${waiting} large reads are still waiting`);
    await large;
    t.same(disconnections([near, far]), []);
  },
);

t.test('when a connection is reset, calls wait for the redial instead of missing', needsLan(), async (t) => {
  const [near, far] = await (await Lan.of(t)).pool(['near', 'far']);
  const singles = numbered('single:', 50);
  await writeAll(near, singles, 100, { replicas: 1 });
  const [client] = clientsOf(t, near, 1);
  const { result, isEachCountedOnce } = await whileCounting(t, [near, far], 'resets', async () => {
    let misses = 0;
    for (let resets = 1; resets <= 3; resets++) {
      await near.host.nft(
        'add table inet resets; add chain inet resets in { type filter hook input priority 0; }',
      );
      await near.host.nft('add rule inet resets in tcp flags & (syn | rst) == 0 reject with tcp reset');
      await until('the link has broken', () => disconnections([near]).length >= resets);
      const reads = Promise.all(singles.map((key) => client.get(key)));
      await near.host.nft('delete table inet resets');
      misses += (await reads).filter((value) => !value).length;
    }
    return misses;
  });
  t.equal(result, 0);
  t.ok(isEachCountedOnce);
});
