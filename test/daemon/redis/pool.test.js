import t from 'tap';
import { Lab, linked, MiB } from '../../support/nodes.js';
import { numbered, untilNo } from '../../support/pool.js';
import { bulk, RespClient } from '../../support/redis.js';

const lab = Lab.of(t);
const nodes = await Promise.all([lab.start('a'), lab.start('b'), lab.start('c', '--redis-flush')]);
for (const node of nodes.slice(1)) await node.join(nodes[0]);
await linked(nodes);

/** Sends each node the commands that are made for it, all at once. Resolves with each node's replies. */
function fromAll(t, commandsFor) {
  return Promise.all(
    nodes.map(async (node) => (await RespClient.open(t, node.socket)).pipeline(...commandsFor(node))),
  );
}

t.test('a counter that three members raise at once gives each number once', async (t) => {
  const replies = await fromAll(t, () => Array(300).fill('INCR counter'));
  const numbers = replies.flat().map((reply) => Number(reply.slice(1)));
  t.same(
    numbers.sort((a, b) => a - b),
    Array.from({ length: 900 }, (_, at) => at + 1),
  );
  t.has(await nodes[1].cloud.inspect('counter'), { copies: 2 });
});

t.test('of three members that race for a lock, one gets it', async (t) => {
  const locks = numbered('lock:', 200);
  const replies = await fromAll(t, ({ name }) => locks.map((lock) => ['SET', lock, name, 'NX', 'EX', 100]));
  const winners = locks.map((_, at) => nodes.filter((_, which) => replies[which][at] === '+OK\r\n'));
  const [held] = await fromAll(t, () => locks.map((lock) => ['GET', lock]));
  t.same(
    winners.map((some) => some.map(({ name }) => bulk(name)).join()),
    held,
  );
});

t.test('appends to a large value from three members all land', async (t) => {
  await nodes[0].cloud.set('log', Buffer.alloc(MiB));
  await fromAll(t, ({ name }) => Array(3).fill(['APPEND', 'log', name]));
  t.equal([...String((await nodes[2].cloud.get('log')).subarray(MiB))].sort().join(''), 'aaabbbccc');
});

t.test('a pipeline keeps its order, wherever each key lives', async (t) => {
  const [client, keys] = [await RespClient.open(t, nodes[0].socket), numbered('order:', 300)];
  const replies = await client.pipeline(
    ...keys.flatMap((key) => [`SET ${key} 1`, `INCR ${key}`, `ECHO ${key}`, `GET ${key}`]),
  );
  t.same(
    replies,
    keys.flatMap((key) => ['+OK\r\n', ':2\r\n', bulk(key), bulk('2')]),
  );
});

t.test('only a node with --redis-flush may wipe a shared pool, and blocks stay', async (t) => {
  const [plain, allowed] = await Promise.all(
    [nodes[0], nodes[2]].map(({ socket }) => RespClient.open(t, socket)),
  );
  const block = await nodes[0].cloud.store('no key');
  t.match(await plain.pipeline('FLUSHDB', 'FLUSHALL ASYNC', 'DBSIZE'), [
    /^-NOPERM.*--redis-flush/,
    /^-NOPERM/,
    ':502\r\n',
  ]);
  t.equal(await allowed.ask('FLUSHALL'), '+OK\r\n');
  t.equal(await plain.ask('DBSIZE'), ':0\r\n');
  t.equal(String(await nodes[1].cloud.load(block)), 'no key');
});

const MODIFICATIONS = [
  'INCR %',
  'APPEND % 0',
  'GETSET % 5',
  'SET % 6 XX KEEPTTL',
  'EXPIRE % 900',
  'GETEX % EX 800',
];

for (const [setting, options] of Object.entries({
  replicas: { replicas: 3 },
  'one copy': { replicas: 1 },
  peer: { peer: 'b' },
  mode: { mode: 'cache' },
})) {
  t.test(`a modification through any member keeps the key's ${setting}`, async (t) => {
    const settingsOf = async (key) => {
      const { mode, copies, wantedCopies, holders } = await nodes[0].cloud.inspect(key);
      return { mode, copies, wantedCopies, holders: holders.sort() };
    };
    for (const node of nodes) {
      const [client, key] = [await RespClient.open(t, node.socket), `kept:${node.name}`];
      await nodes[0].cloud.set(key, '1', options);
      const before = await settingsOf(key);
      for (const command of MODIFICATIONS) {
        t.notMatch(await client.ask(command.replace('%', key)), /^-/);
        t.same(await settingsOf(key), before, command);
      }
      t.equal(String(await node.cloud.get(key)), '6');
    }
  });
}

t.test('a value keeps its settings and its expiry when an append makes it large', async (t) => {
  const client = await RespClient.open(t, nodes[0].socket);
  for (const [options, holders] of [
    [{ replicas: 3 }, ['a', 'b', 'c']],
    [{ peer: 'c' }, ['c']],
  ]) {
    await nodes[1].cloud.set('grows', 'x', { ...options, ttlMs: 900_000 });
    await client.pipeline(...Array(3).fill(['APPEND', 'grows', 'y'.repeat(200_000)]));
    const found = await nodes[2].cloud.inspect('grows');
    t.same([found.size, found.holders.sort(), found.ttlMs > 800_000], [600_001, holders, true]);
  }
});

t.test('a counter that is placed on a peer gives each number once', async (t) => {
  await nodes[0].cloud.set('placed', '0', { peer: 'c' });
  const replies = await fromAll(t, () => Array(30).fill('INCR placed'));
  t.equal(new Set(replies.flat().filter((reply) => reply.startsWith(':'))).size, 90);
  t.has(await nodes[1].cloud.inspect('placed'), { holders: ['c'], size: 2 });
});

t.test('swaps of values of any size from three members return each value once', async (t) => {
  for (const size of [10, 20_000, 300_000]) {
    const key = `swapped:${size}`;
    const replies = await fromAll(t, ({ name }) =>
      numbered(name, 5).map((value) => ['GETSET', key, value.padEnd(size)]),
    );
    const last = await (await RespClient.open(t, nodes[0].socket)).ask(`GETDEL ${key}`);
    t.equal(new Set([...replies.flat(), last]).size, 16);
  }
});

t.test('counters neither lose nor repeat a step when a member is killed under them', async (t) => {
  const [client, keys] = [await RespClient.open(t, nodes[0].socket), numbered('steps:', 20)];
  await client.pipeline(...keys.map((key) => `SET ${key} 0`));
  await untilNo(nodes, 'underReplicated', 'catchingUp');
  const rounds = Array.from({ length: 100 }, (_, round) => round + 1);
  client.send(...rounds.flatMap(() => keys.map((key) => `INCR ${key}`)));
  const first = await client.replies(100);
  await nodes[1].kill();
  t.same(
    [...first, ...(await client.replies(1900))],
    rounds.flatMap((round) => keys.map(() => `:${round}\r\n`)),
  );
});

t.test('an unreachable member still counts against a flush', async (t) => {
  await nodes[2].kill();
  await nodes[0].untilConnectedTo();
  t.match(await (await RespClient.open(t, nodes[0].socket)).ask('FLUSHDB'), /^-NOPERM/);
});
