// Work that crosses to another member over a link like a real LAN's, between two network namespaces.
import { existsSync } from 'node:fs';
import { Lan, needsLan } from '../../test/support/lan.js';
import { linked, MiB, until } from '../../test/support/nodes.js';
import { startBarePair } from './bare-libp2p.js';
import { compareGets, compareStreams } from './members.js';

const ONE_WAY_DELAY_MS = 1;

/** Leads a host's link through wirefilter, since not every kernel has netem. */
async function delay(lan, { port }) {
  const hub = lan.lab.path('hub');
  await lan.ip(
    'tuntap add inner mode tap',
    'tuntap add outer mode tap',
    'link add detour up type bridge',
    `link set ${port} master detour`,
    'link set inner master detour up',
    'link set outer master br0 up',
  );
  lan.launch(['vde_switch', '--hub', '--tap', 'inner', '--sock', hub]);
  await until('the hub is up', () => existsSync(`${hub}/ctl`));
  lan.launch(['wirefilter', '-v', `${hub}:tap://outer`, '-d', String(ONE_WAY_DELAY_MS)]);
}

async function onLink(shape, compare) {
  const lan = await Lan.create();
  try {
    const hosts = [await lan.host('near'), await lan.host('far')];
    await shape(lan, hosts);
    const near = await hosts[0].node().start(['-m', '64mb']);
    const far = await hosts[1].node().start(['-m', '2gb']);
    await far.join(near);
    await linked([near, far]);
    return await compare([near, far], await startBarePair(lan.lab, hosts));
  } finally {
    await lan.close();
  }
}

export async function* shaped() {
  const { skip } = needsLan('tc', 'vde_switch', 'wirefilter');
  if (skip) return console.error(`Skipped: ${skip}`);

  const [there, back] = await onLink(
    (_, hosts) => Promise.all(hosts.map((host) => host.throttle('1gbit', '512kb'))),
    (nodes, bare) => compareStreams(nodes, bare, 256 * MiB, 5),
  );
  yield { work: 'Stream to another member, at 1 Gbit/s', ...there };
  yield { work: 'Stream back, at 1 Gbit/s', ...back };
  const gets = await onLink(
    (lan, [, far]) => delay(lan, far),
    (nodes, bare) => compareGets(nodes, bare, 300),
  );
  yield { work: 'Get from another member, 2 ms of delay', ...gets };
}
