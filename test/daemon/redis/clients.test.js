// Real clients, with their default settings.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import KeyvRedis from '@keyv/redis';
import Redis from 'ioredis';
import Keyv from 'keyv';
import { createClient } from 'redis';
import t from 'tap';
import { Lab, run } from '../../support/nodes.js';
import { bytesFor, numbered } from '../../support/pool.js';
import { needs } from '../../support/requirements.js';

const lab = Lab.of(t);
const node = await lab.start('solo', '--rpc-port', '0');
const password = readFileSync(join(node.home, 'token'), 'utf8');
const url = `redis://:${password}@127.0.0.1:${node.info.rpcPort}`;

t.test('redis-cli', needs({ programs: ['redis-cli'] }), async (t) => {
  const cli = async (args, input) => (await run(['redis-cli', '-s', node.socket, ...args], { input })).stdout;
  t.equal(await cli(['-x', 'set', 'cli:a'], 'from stdin'), 'OK\n');
  t.equal(await cli(['-3', 'get', 'cli:a']), 'from stdin\n');
  t.equal(await cli([], 'multi\nincr cli:n\nexec\n'), 'OK\nQUEUED\n1\n');
  t.match(await cli(['--pipe'], 'SET cli:b 1\r\nSET cli:c 2\r\n'), 'errors: 0, replies: 2');
  t.same((await cli(['--scan', '--pattern', 'cli:[a-c]'])).split('\n').sort(), [
    '',
    'cli:a',
    'cli:b',
    'cli:c',
  ]);
  t.match(await cli(['--bigkeys']), /Biggest string found '"?cli:a"?' has 10 bytes/);
  const overPort = await run(['redis-cli', '-p', node.info.rpcPort, 'ping'], {
    env: { REDISCLI_AUTH: password },
  });
  t.equal(overPort.stdout, 'PONG\n');
});

t.test('redis-benchmark', needs({ programs: ['redis-benchmark'] }), async (t) => {
  const flags = ['-s', node.socket, '-t', 'ping,set,get,incr,mset', '-n', '2000', '-P', '4', '--csv'];
  const { code, stdout, stderr } = await run(['redis-benchmark', ...flags]);
  t.same([code, stderr, stdout.trim().split('\n').length], [0, '', 7]);
  t.equal(String(await node.cloud.get('counter:__rand_int__')), '2000');
});

for (const options of [{ protocol: 2 }, { protocol: 3 }, { enableAutoPipelining: true }]) {
  t.test(`ioredis with ${JSON.stringify(options)}`, async (t) => {
    const redis = new Redis({ path: node.socket, connectionName: 'test', ...options });
    const [key, value] = [Buffer.of(0, 0xff, 0x0a), bytesFor('ioredis', 500_000)];
    await redis.set(key, value, 'EX', 100);
    t.ok(value.equals(await redis.getBuffer(key)));
    t.same(
      await redis
        .multi()
        .del('io:n')
        .decrby('io:n', 5)
        .mget('io:n', 'none')
        .exec()
        .then((all) => all.slice(1)),
      [
        [null, -5],
        [null, ['-5', null]],
      ],
    );
    t.same((await redis.scanStream({ match: 'io:*' }).toArray()).flat(), ['io:n']);
    t.equal(await redis.client('GETNAME'), 'test');
    t.equal(await redis.quit(), 'OK');
  });
}

for (const RESP of [2, 3]) {
  t.test(`node-redis with RESP${RESP}, over the port`, async (t) => {
    const redis = await createClient({ url, RESP }).connect();
    const key = `node-redis:${RESP}`;
    const ifAbsent = { condition: 'NX', expiration: { type: 'EX', value: 100 } };
    t.same([await redis.set(key, 'a', ifAbsent), await redis.set(key, 'b', ifAbsent)], ['OK', null]);
    t.same(await redis.multi().append(key, 'z').getDel(key).get(key).exec(), [2, 'az', null]);
    t.has(await redis.configGet('maxmemory'), { maxmemory: String(64 * 2 ** 20) });
    t.has(await redis.commandInfo(['get']), [{ name: 'get', arity: 2 }]);
    await t.rejects(redis.lPush('list', 'x'), /unknown command 'LPUSH'/);
    await redis.close();
  });
}

t.test('Keyv', async (t) => {
  const keyv = new Keyv({ store: new KeyvRedis(url), namespace: 'app' });
  keyv.on('error', (error) => t.error(error));
  await keyv.set('user', { name: 'Zoë' }, 100_000);
  await keyv.setMany(numbered('n', 3).map((key) => ({ key, value: key })));
  t.same(await keyv.get(['user', 'n2', 'none']), [{ name: 'Zoë' }, 'n2', undefined]);
  t.equal(await keyv.delete('n0'), true);
  const keys = [];
  for await (const [key] of keyv.iterator()) keys.push(key);
  t.same(keys.sort(), ['n1', 'n2', 'user']);
  await node.cloud.set('outside', 'the namespace');
  await keyv.clear();
  t.same([await keyv.has('user'), await node.cloud.has('outside')], [false, true]);
  await keyv.disconnect();
});

t.test(
  'ccache: what one member compiled is all hits on another',
  needs({ programs: ['ccache', 'cc'] }),
  async (t) => {
    const members = await lab.pool({ laptop: '64mb', desktop: '64mb' });
    const units = numbered('unit', 12);

    /** Each has a checkout and a local cache of its own. */
    const build = async ({ name, home }) => {
      const cwd = lab.path(name);
      mkdirSync(cwd);
      // The last object is larger than a chunk, even when compressed.
      for (const [at, unit] of units.entries()) {
        const table = bytesFor(unit, at === units.length - 1 ? 400_000 : 100).join();
        writeFileSync(
          join(cwd, `${unit}.c`),
          `#include <stdio.h>\nconst unsigned char ${unit}[] = {${table}};\n`,
        );
      }
      const env = {
        CCACHE_DIR: join(cwd, 'ccache'),
        CCACHE_REMOTE_STORAGE: `redis+unix:${home}/cache.sock|operation-timeout=60000|connect-timeout=60000`,
      };
      for (const unit of units)
        t.has(await run(['ccache', 'cc', '-c', `${unit}.c`], { cwd, env }), { code: 0, stderr: '' });
      const { stdout } = await run(['ccache', '--print-stats'], { env });
      const stats = Object.fromEntries(stdout.split('\n').map((line) => line.split('\t')));
      return { stats, objects: Buffer.concat(units.map((unit) => readFileSync(join(cwd, `${unit}.o`)))) };
    };
    const [first, second] = [await build(members[0]), await build(members[1])];
    t.has(first.stats, { cache_miss: '12', remote_storage_error: '0' });
    t.has(second.stats, { cache_miss: '0', direct_cache_hit: '12', remote_storage_error: '0' });
    t.ok(first.objects.equals(second.objects));
    const [key] = await members[0].cloud.keys('ccache:*');
    t.has(await members[0].cloud.inspect(key), { mode: 'cache' });
  },
);
