import t from 'tap';
import { KiB, Lab, linked, MiB, until } from '../support/nodes.js';
import { misread, numbered, untilNo, writeAll } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { CURRENT, startOn, steadyWrites, VALUE_BYTES } from './support.js';

testEachRelease(t, async (t, old) => {
  const lab = Lab.of(t);
  const nodes = await Promise.all(['desktop', 'laptop', 'mini'].map((name) => startOn(old, lab.node(name))));
  for (const node of nodes.slice(1)) await node.join(nodes[0]);
  await linked(nodes);

  // A value with one copy survives only if each member hands it off as it stops.
  const [single, large, deleted] = [
    numbered('single:', 200),
    numbered('large:', 4),
    numbered('deleted:', 30),
  ];
  await writeAll(nodes[0], single, KiB, { replicas: 1 });
  await writeAll(nodes[1], large, 2 * MiB, { replicas: 1 });
  await writeAll(nodes[2], deleted, KiB);
  await Promise.all(deleted.map((key) => nodes[0].cloud.delete(key)));
  const written = [];

  for (const node of nodes) {
    await t.test(`upgrading ${node.name} under writes loses nothing`, async (t) => {
      const { id } = node.info;
      const writes = steadyWrites(
        t,
        nodes.filter((other) => other !== node),
        node.name,
      );
      await until('writes are under way', () => writes.count() > 50);
      await node.stop();
      await startOn(CURRENT, node);
      await linked(nodes);
      await untilNo(nodes, 'catchingUp');
      const { keys, errors } = await writes.stop();
      written.push(...keys);

      t.equal(node.info.id, id);
      t.same(errors, [], 'no write fails');
      for (const reader of nodes) {
        t.same(await misread(reader, written, VALUE_BYTES), [], `through ${reader.name}`);
        t.same([await misread(reader, single, KiB), await misread(reader, large, 2 * MiB)], [[], []]);
        t.same(await reader.cloud.keys('deleted:*'), []);
      }
      await untilNo(nodes, 'underReplicated');
    });
  }
});
