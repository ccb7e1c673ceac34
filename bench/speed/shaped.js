// Work that crosses to another member over a link like a real LAN's, between two network namespaces.
import { existsSync } from 'node:fs';
import { Lan, needsLan } from '../../test/support/lan.js';
import { inParallel, linked, MiB, until } from '../../test/support/nodes.js';
import { startBarePair } from './bare-tls.js';
import { uncached } from './clients.js';
import { compareStreams } from './members.js';
import { compareWithRedis, startReplicatedRedis } from './replicated.js';
import { interleave, millisecondsOf } from './rounds.js';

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

/** The first of the machines is the clients'. */
async function onLink(memories, shape, compare) {
  const lan = await Lan.create();
  try {
    const [hosts, nodes] = [[], []];
    for (const name of Object.keys(memories)) hosts.push(await lan.host(name));
    await shape(lan, hosts);
    for (const host of hosts) nodes.push(await host.node().start(['-m', memories[host.name]]));
    for (const node of nodes.slice(1)) await node.join(nodes[0]);
    await linked(nodes);
    return await compare(nodes, lan.lab, hosts);
  } finally {
    await lan.close();
  }
}

const throttle = (rate, burst) => (_, hosts) => Promise.all(hosts.map((host) => host.throttle(rate, burst)));

/** The slowest of some tiny sets, while three clients get large values from the other member and while they do not. */
async function smallBehindBulk([near, far]) {
  const keys = [];
  for (let number = 0; keys.length < 20; number++) {
    await far.cloud.set(`large:${number}`, Buffer.alloc(250_000), { replicas: 1 });
    if ((await far.cloud.inspect(`large:${number}`)).holders.join() === far.name)
      keys.push(`large:${number}`);
  }
  const slowestSet = async () => {
    const times = [];
    for (let number = 0; number < 20; number++)
      times.push(await millisecondsOf(() => near.cloud.set(`tiny:${number}`, 'x')));
    return Math.max(...times);
  };
  const load = (cloud) => inParallel(64, 64, (number) => cloud.get(keys[number % keys.length]));
  const { ours, idle } = await interleave(
    {
      ours: async () => (await Promise.all([slowestSet(), ...[1, 2, 3].map(() => load(uncached(near)))]))[0],
      idle: slowestSet,
    },
    { rounds: 3, warmUp: false },
  );
  return {
    work: 'Slowest tiny set behind bulk, at 50 Mbit/s',
    unit: 'ms',
    ours,
    yardstick: ['Idle link', idle],
  };
}

export async function* shaped() {
  const { skip } = needsLan('tc', 'vde_switch', 'wirefilter');
  if (skip) return console.error(`Skipped: ${skip}`);

  const [there, back] = await onLink(
    { near: '64mb', far: '2gb' },
    throttle('1gbit', '512kb'),
    async (nodes, lab, hosts) => compareStreams(nodes, await startBarePair(lab, hosts), 256 * MiB, 5),
  );
  yield { work: 'Stream to another member, at 1 Gbit/s', ...there };
  yield { work: 'Stream back, at 1 Gbit/s', ...back };
  yield await onLink({ near: '64mb', far: '256mb' }, throttle('50mbit'), smallBehindBulk);

  // Redis's primary is on the clients' machine, so only its writes cross the delayed link.
  yield* await onLink(
    { near: '256mb', far: '256mb', other: '256mb' },
    (lan, [near]) => delay(lan, near),
    async (nodes, lab, hosts) => {
      const { path } = await startReplicatedRedis(lab, hosts);
      const rows = [];
      for await (const row of compareWithRedis(nodes, { path }, 1 / 20))
        rows.push({ ...row, work: `${row.work}, 1 ms of delay`, target: undefined });
      return rows;
    },
  );
}
