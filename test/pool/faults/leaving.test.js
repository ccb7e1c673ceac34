import t from 'tap';
import { freeze, untilRepaired } from '../../support/faults.js';
import { isAlive, KiB, Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor, holdersOf, misread, numbered, writeAll } from '../../support/pool.js';
import { JSON_LINES, RawClient } from '../../support/raw-client.js';

const [SMALL, STREAMS] = [numbered('small:', 300), numbered('stream:', 6)];

/** Writes values that have one copy each. */
async function writeSingles(node) {
  await writeAll(node, SMALL, KiB, { replicas: 1 });
  for (const key of STREAMS) await node.cloud.storeStream([bytesFor(key, 2 * MiB)], { key });
}

async function lostOn(node) {
  return [...(await misread(node, SMALL, KiB)), ...(await misread(node, STREAMS, 2 * MiB))];
}

const untilGone = (node) => until(`${node.name} has stopped`, () => !isAlive(node.info.pid));

t.test('a member hands off what only it holds', async (t) => {
  const lab = Lab.of(t);
  const successor = await lab.start('successor');
  const says = async (t, node, args, stdout) => t.match(await node.cli(args), { code: 0, stdout });
  const answers = async (t, node, request) =>
    t.same(await (await RawClient.open(t, node.socket, JSON_LINES)).ask(request), { res: 'Success' });
  const departures = {
    'node stop': (t, leaver) => says(t, leaver, ['node', 'stop'], 'The other members have its data'),
    SIGTERM: (t, leaver) => process.kill(leaver.info.pid, 'SIGTERM') && untilGone(leaver),
    leave: (t, leaver) => says(t, leaver, ['leave'], "Handed this node's data over"),
    'trust remove': (t, { name }) =>
      says(t, successor, ['trust', 'remove', name], 'It handed over what it held'),
    'a raw Shutdown': (t, leaver) => answers(t, leaver, { cmd: 'Shutdown' }),
    'a raw Leave': (t, leaver) => answers(t, leaver, { cmd: 'Leave' }),
    'a raw TrustRemove': (t, { name }) => answers(t, successor, { cmd: 'TrustRemove', key_or_name: name }),
  };

  for (const [way, depart] of Object.entries(departures)) {
    await t.test(`on ${way}`, async (t) => {
      const leaver = await lab.start(way.replaceAll(' ', '-'));
      await leaver.join(successor);
      await untilRepaired([successor, leaver]);
      await writeSingles(successor);
      for (const keys of [SMALL, STREAMS]) t.ok((await holdersOf(successor, keys)).includes(leaver.name));
      await depart(t, leaver);
      await successor.untilConnectedTo();
      t.same(await lostOn(successor), []);
      await Promise.all([...SMALL, ...STREAMS].map((key) => successor.cloud.delete(key)));
    });
  }
});

t.test('two members that stop at once leave everything to the third', async (t) => {
  const [a, b, successor] = await Lab.of(t).pool({ a: '64mb', b: '64mb', successor: '64mb' });
  await writeSingles(a);
  await Promise.all([a.stop(), b.stop()]);
  t.same(await lostOn(successor), []);
});

t.test('a member whose data the others have no room for', async (t) => {
  const nodes = await Lab.of(t).pool({ big: '64mb', small: '8mb' });
  const [big, small] = nodes;
  await writeSingles(big);

  await t.test('says how much would be lost, and asks for --no-drain', async (t) => {
    for (const command of ['node stop', 'leave']) {
      const stderr = new RegExp(`[\\d.]+ MiB would be lost.*room.*memcli ${command} --no-drain`, 's');
      t.match(await big.cli(command.split(' ')), { code: 1, stderr });
    }
  });

  await t.test('goes on as a full member', async (t) => {
    const keys = numbered('later:', 100);
    await writeAll(small, keys, 200 * KiB);
    await writeAll(small, ['later'], 16 * MiB);
    t.same(await misread(big, keys, 200 * KiB), []);
    t.same(await lostOn(small), []);
  });

  await t.test('stops with --no-drain', async (t) => {
    t.match(await big.cli(['node', 'stop', '--no-drain']), {
      code: 0,
      stdout: /MiB.*no copy elsewhere is gone/,
    });
    t.notOk(isAlive(big.info.pid));
  });
});

t.test('two members that hold the same required copies stop one after the other', async (t) => {
  const [a, b] = await Lab.of(t).pool({ a: '64mb', b: '64mb' });
  await writeAll(a, SMALL, KiB, { replicas: 2 });
  await writeAll(a, STREAMS, 2 * MiB, { replicas: 2 });
  await a.stop();
  t.same(await lostOn(b), []);
  t.match(await b.cli(['node', 'stop']), { code: 0, stdout: 'What it held is gone' }, 'the last just stops');
});

t.test('the last two members stop at once, and say that the data is gone', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb' });
  await writeSingles(nodes[0]);
  const results = await Promise.all(nodes.map((node) => node.cli(['node', 'stop'])));
  t.match(results, [{ code: 0 }, { code: 0 }]);
  t.match(results.map(({ stdout }) => stdout).join(), 'What it held is gone');
});

t.test('a member with data that --peer placed on it stops once that is deleted', async (t) => {
  const [a, b] = await Lab.of(t).pool({ a: '64mb', b: '64mb' });
  await writeSingles(a);
  await writeAll(a, ['placed'], 3 * MiB, { peer: 'b' });
  t.match(await b.cli(['node', 'stop']), { code: 1, stderr: /3 MiB would be lost.*--peer.*--no-drain/s });
  freeze(b);
  t.match(
    await b.cli(['node', 'stop']),
    { code: 1, stderr: '3 MiB would be lost' },
    'also if it is suspended',
  );
  await untilRepaired([a, b]);
  t.same(await misread(a, ['placed'], 3 * MiB), []);
  await a.cloud.delete('placed');
  await b.stop();
  t.same(await lostOn(a), []);
});

t.test('node stop stops nothing if the socket that it is given', async (t) => {
  const lab = Lab.of(t);
  const [own, other] = await Promise.all([lab.start('own'), lab.start('other')]);
  const stop = (socket, ...flags) =>
    own.cli(['node', 'stop', ...flags], { env: { MEMCLOUD_SOCKET: socket } });

  await t.test('does not exist', async (t) => {
    t.match(await stop(lab.path('wrong.sock')), { code: 3, stderr: 'wrong.sock' });
    t.match(await stop(lab.path('wrong.sock'), '--no-drain'), { code: 3, stderr: 'wrong.sock' });
    t.equal((await own.admin.info()).pid, own.info.pid);
  });

  await t.test('belongs to a frozen node of another state folder', async (t) => {
    const wake = freeze(other);
    const result = await stop(other.socket, '--no-drain');
    wake();
    t.match(result, { code: 1, stderr: other.socket });
    for (const node of [own, other]) t.equal((await node.admin.info()).pid, node.info.pid);
  });
});
