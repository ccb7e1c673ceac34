// What a Redis connection does beyond the replies that Redis itself would give.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor, numbered, writeAll } from '../../support/pool.js';
import { bulk, RespClient } from '../../support/redis.js';

const OK = '+OK\r\n';
const lab = Lab.of(t);
const node = await lab.start('solo', '--rpc-port', '0');
const token = readFileSync(join(node.home, 'token'), 'utf8');
const open = (t) => RespClient.open(t, node.socket);

t.test('Redis clients and the SDK share keys, lifetimes and all', async (t) => {
  const client = await open(t);
  await node.cloud.set('größe', 'ours', { ttlMs: 100_000 });
  const key = Buffer.from('größe').toString('latin1');
  t.match(await client.pipeline(['GET', key], ['TTL', key], 'SET theirs v EX 500'), [
    bulk('ours'),
    /^:(9\d|100)\r/,
    OK,
  ]);
  t.equal(String(await node.cloud.get('theirs')), 'v');
  t.ok((await node.cloud.inspect('theirs')).ttlMs > 400_000);
});

t.test('a key is gone once its time is up', async (t) => {
  const client = await open(t);
  await client.pipeline('SET brief v PX 50', 'SET other v', 'PEXPIRE other 50');
  await until('both have expired', async () => (await client.ask('EXISTS brief other')) === ':0\r\n');
  t.same(await client.pipeline('GET brief', 'TTL other'), ['$-1\r\n', ':-2\r\n']);
});

t.test('typed commands are answered, also after the client has closed its half', async (t) => {
  const client = await open(t);
  client.socket.end('set typed "a b"\n\r\nGet typed\r\n');
  t.same(await client.lastReplies(), [OK, bulk('a b')]);
});

t.test('a large value can be read in part, grown and given a lifetime, with replies in order', async (t) => {
  const [client, text] = [await open(t), bytesFor('large', 3 * MiB).toString('latin1')];
  const replies = await client.pipeline(
    ['SET', 'large', text],
    'APPEND large tail',
    'PING',
    `GETRANGE large ${MiB - 2} ${MiB + 2}`,
    'EXPIRE large 900',
    'INCR large',
    'MGET large none',
    'TTL large',
    'GETDEL large',
    'STRLEN large',
  );
  const short = replies.map((reply) => reply.replace(bulk(`${text}tail`), '<value>'));
  t.same(short.slice(0, 5), [
    OK,
    `:${3 * MiB + 4}\r\n`,
    '+PONG\r\n',
    bulk(text.slice(MiB - 2, MiB + 3)),
    ':1\r\n',
  ]);
  t.match(short.slice(5), [/not an integer/, '*2\r\n<value>$-1\r\n', /^:(8\d\d|900)\r/, '<value>', ':0\r\n']);
  await until('its chunks are freed', async () => (await node.usedBytes()) < MiB);
});

t.test('SCAN gives each key once, and heeds MATCH and TYPE', async (t) => {
  const [client, keys] = [await open(t), numbered('scan:', 3000)];
  await writeAll(node, keys, 1);
  const scan = async (options) => {
    const pages = [];
    for (let cursor = '0'; pages.length === 0 || cursor !== '0';) {
      const lines = (await client.ask(`SCAN ${cursor} ${options}`)).split('\r\n');
      cursor = lines[2];
      pages.push(lines.slice(4).filter((_, at) => at % 2 === 1));
    }
    return pages;
  };
  const pages = await scan('MATCH scan:* COUNT 100');
  t.ok(pages.length > 5, 'in several pages');
  t.same(pages.flat().sort(), keys.toSorted());
  t.same((await scan('match scan:7? type STRING')).flat().sort(), keys.slice(70, 80));
  t.same(await scan('TYPE hash'), [[]]);
  t.match(await client.pipeline('SCAN x', 'SCAN 0 COUNT 0'), ['-ERR invalid cursor', '-ERR syntax error']);
});

t.test('what is not here is refused by name, and the connection goes on', async (t) => {
  const client = await open(t);
  const replies = await client.pipeline(
    'HSET h f v',
    'SELECT 1',
    'CONFIG SET save 1',
    ['GET', 'k'.repeat(20_000)],
    ['no\r\n+such\x1b[2J'],
    'PING',
  );
  t.match(replies, [
    /^-ERR unknown command 'HSET'.*strings and keys/,
    /only database 0/,
    /unknown subcommand 'SET'. Of CONFIG, MemCloud has GET/,
    /the limit is 16 KiB/,
    /^-ERR unknown command 'no {2}\+such[ -~]*\r\n$/u,
    '+PONG',
  ]);
});

t.test('a broken request is told why, after the replies before it, and ends the connection', async (t) => {
  const client = (await open(t)).send('PING', Buffer.from('*1\r\n$999999999999\r\n'), 'SET after v');
  t.match(await client.lastReplies(), {
    length: 2,
    0: '+PONG',
    1: /^-ERR Protocol error: .*may hold 256 MiB/,
  });
  t.equal(await node.cloud.has('after'), false);
});

t.test('a web page that posts to the port gets nothing done', async (t) => {
  const client = await RespClient.open(t, node.info.rpcPort);
  client.socket.end('POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET posted v\r\n');
  t.match((await client.lastReplies()).at(-1), /^-NOAUTH/);
  t.equal(await node.cloud.has('posted'), false);
});

t.test('the port wants the token, by AUTH or by HELLO', async (t) => {
  for (const greeting of [
    ['AUTH', token],
    ['AUTH', 'default', token],
    ['HELLO', 3, 'AUTH', 'default', token],
  ]) {
    const client = await RespClient.open(t, node.info.rpcPort);
    const replies = await client.pipeline(
      'SET k v',
      'HELLO 3',
      'AUTH wrong',
      'GET k',
      greeting,
      'ECHO in',
      'QUIT',
    );
    t.match(replies, [/^-NOAUTH.*token/, /^-NOAUTH/, /^-WRONGPASS/, /^-NOAUTH/, /^[+%]/, bulk('in'), OK]);
    await client.lastReplies();
  }
});

t.test('a full node refuses pinned writes, and evicts what came through the cache socket', async (t) => {
  const small = await lab.start('small', '-m', '8mb', '--rpc-port', '0');
  const value = 'v'.repeat(100_000);
  const sets = (prefix, count) => numbered(prefix, count).map((key) => ['SET', key, value]);
  const pinned = await RespClient.open(t, small.socket);
  const cache = await RespClient.open(t, join(small.home, 'cache.sock'));
  await pinned.pipeline(...sets('pinned:', 20));
  t.same(new Set(await cache.pipeline(...sets('cache:', 200))), new Set([OK]));
  t.same(await cache.pipeline('EXISTS cache:0 cache:1', ['EXISTS', ...numbered('pinned:', 20)]), [
    ':0\r\n',
    ':20\r\n',
  ]);
  t.match(await cache.ask('CONFIG GET maxmemory-policy'), 'allkeys-lru');

  const viaPort = await RespClient.open(t, small.info.rpcPort);
  await viaPort.pipeline(['AUTH', 'cache', readFileSync(join(small.home, 'token'), 'utf8')], 'SET by-port v');
  t.has(await small.cloud.inspect('by-port'), { mode: 'cache' });
  t.match((await pinned.pipeline(...sets('more:', 100))).at(-1), /^-OOM No member has room/);
});
