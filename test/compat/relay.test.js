// Discovery and relaying between releases, on a LAN of network namespaces.
import t from 'tap';
import { Lan, needsLan } from '../support/lan.js';
import { KiB, linked, until } from '../support/nodes.js';
import { misread, numbered, writeAll } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { bothWays, startOn } from './support.js';

async function relayed(t, one, other) {
  const lan = await Lan.of(t);
  const start = async (name, release) => startOn(release, (await lan.host(name)).node());
  const nodes = await Promise.all([start('left', other), start('middle', one), start('right', other)]);
  const [left, middle, right] = nodes;
  await lan.cut(left, right);

  t.match(await middle.untilRequestFrom(left), { name: 'left' }, 'mDNS finds the other release');
  t.match(await left.untilRequestFrom(middle), { name: 'middle' });

  for (const node of [left, right]) await node.join(middle);
  await linked(nodes);
  await until('the link is relayed', async () =>
    (await left.cloud.peers()).some(({ via }) => via === 'middle'),
  );
  const keys = numbered('relayed:', 10);
  await writeAll(left, keys, 300 * KiB, { peer: 'right' });
  t.same(await misread(left, keys, 300 * KiB), []);
}

testEachRelease(t, (t, old) =>
  t.test('on a LAN', needsLan(), (t) =>
    bothWays(t, old, (one, other) => `the ${one} release relays for the ${other} one`, relayed),
  ),
);
