import t from 'tap';
import { untilRepaired } from '../../support/faults.js';
import { Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor, misread, numbered } from '../../support/pool.js';

t.test(
  'a member that has handed over and is out keeps no copy that could bring a deleted key back',
  async (t) => {
    const nodes = await Lab.of(t).pool({ stays: '64mb', leaves: '64mb', removed: '64mb' });
    const [stays, leaves, removed] = nodes;
    await Promise.all(numbered('key:', 20).map((key) => stays.cloud.set(key, 'old', { replicas: 3 })));
    await stays.cloud.storeStream([bytesFor('stream', MiB)], { key: 'stream', replicas: 3 });

    await leaves.admin.leave();
    await stays.admin.removeTrust('removed');
    for (const node of [leaves, removed]) {
      await node.untilConnectedTo();
      t.same(await node.cloud.keys(), [], node.name);
      t.equal((await node.cloud.stats()).chunks, 0);
    }
    t.equal((await stays.cloud.keys()).length, 21);
  },
);

t.test('with a member that falls silent', async (t) => {
  const nodes = await Lab.of(t).pool({ frozen: '8mb', roomy: '64mb' });
  const [frozen, roomy] = nodes;
  await roomy.cloud.storeStream([bytesFor('stream', 4 * MiB)], { key: 'stream' });
  await untilRepaired(nodes);
  process.kill(frozen.info.pid, 'SIGSTOP');

  await t.test('handing data off to it fails, and the node runs on', async (t) => {
    const asked = await roomy.admin.shutdown().catch((error) => error);
    t.match(asked?.message, /MiB would be lost.*--no-drain/s);
    t.same(await misread(roomy, ['stream'], 4 * MiB), []);
  });

  await t.test('removing it does not claim that nothing is lost', async (t) => {
    t.match((await roomy.cli(['trust', 'remove', 'frozen'])).stdout, /no telling what only it holds/);
  });
});

t.test('a value that ended with its member is no longer listed once that member is back', async (t) => {
  const nodes = await Lab.of(t).pool({ writer: '64mb', holder: '64mb' });
  const [writer, holder] = nodes;
  await writer.cloud.set('placed', 'value', { peer: 'holder' });
  await holder.json('node', 'stop', '--no-drain');
  t.same(await writer.cloud.keys(), ['placed']);
  await holder.start();
  await until('it is gone', async () => (await writer.cloud.keys()).length === 0);
  t.equal(await writer.cloud.get('placed'), null);
});
