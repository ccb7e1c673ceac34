import t from 'tap';
import { untilRepaired } from '../../support/faults.js';
import { Lan, needsLan } from '../../support/lan.js';
import { isAlive, KiB, MiB, until } from '../../support/nodes.js';
import { bytesFor, holdersOf, misread, numbered, writeAll } from '../../support/pool.js';

const STREAMS = numbered('stream:', 12);

/** Two members, of which the first holds the only copy of streams that take six seconds to move. */
async function slowPair(t) {
  const lan = await Lan.of(t);
  const [leaver, successor] = await Promise.all([lan.start('leaver'), lan.start('successor')]);
  for (const key of STREAMS) await leaver.cloud.storeStream([bytesFor(key, 2 * MiB)], { key });
  await successor.join(leaver);
  await untilRepaired([leaver, successor]);
  await leaver.host.launch('tc qdisc add dev eth0 root tbf rate 32mbit burst 64kb latency 50ms'.split(' '))
    .done;
  const untilUnderWay = () =>
    until('the streams are on the move', async () => (await successor.usedBytes()) > MiB);
  return { leaver, successor, untilUnderWay };
}

t.test('node stop shows how a drain goes', needsLan('tc'), async (t) => {
  const { leaver, successor } = await slowPair(t);
  const { code, stderr } = await leaver.cli(['node', 'stop']);
  t.equal(code, 0);
  const toGo = [...stderr.matchAll(/Handing over: ([\d.]+) MiB to go/g)].map(([, size]) => Number(size));
  t.ok(toGo.at(-1) < toGo[0], stderr);
  t.same(await misread(successor, STREAMS, 2 * MiB), []);
});

t.test('Ctrl-C calls a drain off, and the node stays a full member', needsLan('tc'), async (t) => {
  const { leaver, successor, untilUnderWay } = await slowPair(t);
  const stopping = leaver.spawnCli(['node', 'stop']);
  await untilUnderWay();
  stopping.kill('SIGINT');
  t.match(await stopping.done, { code: 130, stderr: 'called off' });

  const keys = numbered('later:', 30);
  await until('it takes writes again', async () => {
    await writeAll(successor, keys, KiB, { replicas: 1 });
    return (await holdersOf(successor, keys)).includes('leaver');
  });
  t.same(await misread(leaver, STREAMS, 2 * MiB), []);
});

t.test(
  'node stop says that the data is gone if the only other member dies meanwhile',
  needsLan('tc'),
  async (t) => {
    const { leaver, successor, untilUnderWay } = await slowPair(t);
    const stopping = leaver.spawnCli(['node', 'stop']);
    await untilUnderWay();
    await successor.kill();
    t.match(await stopping.done, { code: 0, stdout: /What it held is gone.* MiB/ });
  },
);

t.test('a second signal cuts a drain short', needsLan('tc'), async (t) => {
  const { leaver, successor, untilUnderWay } = await slowPair(t);
  process.kill(leaver.info.pid, 'SIGTERM');
  await untilUnderWay();
  process.kill(leaver.info.pid, 'SIGTERM');
  await until('the node has stopped', () => !isAlive(leaver.info.pid));
  await t.rejects(misread(successor, STREAMS, 2 * MiB), { code: 'UNAVAILABLE', message: /leaver/ });
  t.match((await leaver.cli(['logs'])).stdout, /Handing over: 24[.\d]* MiB to go/);
});
