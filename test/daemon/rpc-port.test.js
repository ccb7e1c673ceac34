import { randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MemCloud } from 'memcloud';
import t from 'tap';
import { digest, takenPort } from '../support/local.js';
import { Lab, MiB, ROOT, run } from '../support/nodes.js';
import { JSON_LINES, MESSAGE_PACK, RawClient } from '../support/raw-client.js';

const lab = Lab.of(t);
const node = await lab.start('solo', '--rpc-port', '0');
const port = node.info.rpcPort;
const tokenFile = join(node.home, 'token');
const token = readFileSync(tokenFile, 'utf8');

for (const dialect of [MESSAGE_PACK, JSON_LINES]) {
  t.test(`${dialect.name}: commands that follow the token are served`, async (t) => {
    const client = await RawClient.open(t, port, dialect);
    client.send({ cmd: 'Auth', token: `${token}\n` }, { cmd: 'Set', key: 'k', data: 'v'.repeat(MiB) });
    t.has(await client.replies(2), [{ res: 'Success' }, { res: 'Stored' }]);
  });

  t.test(`${dialect.name}: without the token, a client is told so once and nothing runs`, async (t) => {
    const set = { cmd: 'Set', key: 'refused', data: 'v' };
    for (const first of [set, { cmd: 'Auth', token: 'wrong' }, { ...set, data: 'v'.repeat(MiB) }]) {
      const client = await RawClient.open(t, port, dialect);
      const replies = await client.send(first, { cmd: 'Auth', token }, set).lastReplies();
      t.match(replies, { length: 1, 0: { code: 'UNAUTHORIZED', msg: /MEMCLOUD_HOME\/token/ } });
    }
    t.equal(await node.cloud.has('refused'), false);
  });
}

t.test('the SDK streams over the port with the token, and is refused with another', async (t) => {
  const [cloud, value] = [new MemCloud({ port, token }), randomBytes(3 * MiB)];
  await cloud.set('large', value);
  t.equal(digest(await cloud.get('large')), digest(value));
  await t.rejects(new MemCloud({ port, token: 'wrong' }).get('large'), { code: 'UNAUTHORIZED' });
});

t.test('given only a port, the SDK takes the token from its state folder', async (t) => {
  const script = `new (require('memcloud').MemCloud)(${port}).has('k').then(console.log, (e) => console.log(e.code))`;
  const inHome = (MEMCLOUD_HOME) =>
    run([process.execPath, '-e', script], { cwd: ROOT, env: { MEMCLOUD_HOME } });
  t.equal((await inHome(node.home)).stdout, 'true\n');
  t.equal((await inHome(lab.path('elsewhere'))).stdout, 'UNAUTHORIZED\n');
});

t.test('the token is private, and still good after a restart', async (t) => {
  t.equal(statSync(tokenFile).mode & 0o777, 0o600);
  await node.kill();
  await node.start();
  await t.resolves(new MemCloud({ port: node.info.rpcPort, token }).connect());
});

t.test('a taken port is named, with the flag to change', async (t) => {
  const taken = await takenPort(t);
  const error = new RegExp(`Port ${taken} is already in use. Give --rpc-port another`);
  await t.rejects(lab.start('second', '--rpc-port', `${taken}`), error);
});
