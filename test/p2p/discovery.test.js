import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import t from 'tap';
import { Lan, needsLan } from '../support/lan.js';
import { linked, until } from '../support/nodes.js';
import { logOf, untilDoctorSays } from './support.js';

const DISCOVERY_MS = 5000;
const MULTICAST_DNS = createRequire(import.meta.url).resolve('multicast-dns');

/** Runs a script on a machine, and returns once it has printed "ready". */
async function script(host, source) {
  const program = host.launch([process.execPath, '-e', source]);
  await until('the script is ready', () => program.soFar().stdout.includes('ready'));
  return program;
}

function untilEachListsTheOthers(nodes, timeoutMs) {
  const pairs = nodes.flatMap((node) =>
    nodes.filter((other) => other !== node).map((other) => [node, other]),
  );
  return Promise.all(pairs.map(([node, other]) => node.untilRequestFrom(other, timeoutMs)));
}

t.test('three machines find each other, pair, and share keys unseen', needsLan('tcpdump'), async (t) => {
  const lan = await Lan.of(t);
  const capture = lan.lab.path('bridge.pcap');
  const options = ['-i', 'br0', '-n', '-U', '--immediate-mode', '-Z', 'root', '-w', capture];
  const tcpdump = lan.launch(['tcpdump', ...options]);
  await until('tcpdump listens', () => tcpdump.soFar().stderr.includes('listening'));

  const nodes = await Promise.all(['laptop', 'desktop', 'server'].map((name) => lan.start(name)));
  const [laptop, desktop, server] = nodes;
  await untilEachListsTheOthers(nodes, DISCOVERY_MS);
  for (const newcomer of [desktop, server]) {
    const [here, there] = [await laptop.untilRequestFrom(newcomer), await newcomer.untilRequestFrom(laptop)];
    t.equal(here.code, there.code);
    t.match(await laptop.json('consent', 'trust', newcomer.name), { state: 'waiting' });
    t.same(await newcomer.connected(), []);
    t.match(await newcomer.json('consent', 'trust', 'laptop'), { state: 'connected' });
  }
  await linked(nodes);
  t.same(await server.admin.requests(), []);

  const value = 'a secret value '.repeat(20);
  await laptop.cloud.set('a secret key', value, { peer: 'desktop' });
  for (const node of nodes) t.equal((await node.cli(['get', 'a secret key'])).stdout, value);

  const postcard = `require('net').connect(9, '${desktop.host.address}').end('a postcard')`;
  await script(desktop.host, `require('net').createServer().listen(9, () => console.log('ready'))`);
  laptop.host.launch([process.execPath, '-e', postcard]);
  await until('the capture shows what is sent in the clear', () =>
    readFileSync(capture).includes('a postcard'),
  );
  t.notOk(readFileSync(capture).includes('a secret'));
});

t.test('interfaces that lead nowhere hinder neither discovery nor an invite', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const nodes = await Promise.all(
    ['laptop', 'desktop', 'server'].map(async (name, i) => {
      const host = await lan.host(name);
      await host.addDeadEnd('docker0', '172.17.0.1/16');
      await host.addDeadEnd('corp0', `10.8.0.${i + 1}/16`);
      await host.removeInterface();
      await host.addInterface(); // The LAN now comes last.
      return host.node().start(['--port', '8080']);
    }),
  );
  const [laptop, desktop, server] = nodes;
  t.equal(laptop.address, '10.8.0.1:8080');
  const [request] = await untilEachListsTheOthers(nodes, DISCOVERY_MS);
  t.equal(request.address, `${desktop.host.address}:8080`);
  await Promise.all([desktop.join(laptop), server.join(laptop)]);
  await linked(nodes);
});

t.test('a node shares its machine with another responder and another node', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const [laptop, desktop] = [await lan.host('laptop'), await lan.host('desktop')];
  const mdnsOn = ({ address }) => `require('${MULTICAST_DNS}')({ interface: '${address}', bind: '0.0.0.0' })`;
  await script(
    laptop,
    `const mdns = ${mdnsOn(laptop)}.on('ready', () => console.log('ready'));
     mdns.on('query', () => mdns.respond([{ type: 'SRV', name: 'printer.local', data: { target: 'p', port: 1 } }]))`,
  );
  const nodes = await Promise.all([laptop.node(), laptop.node('twin'), desktop.node()].map((n) => n.start()));
  await untilEachListsTheOthers(nodes, DISCOVERY_MS);
  t.equal((await nodes[2].admin.requests()).length, 2);

  await script(
    desktop,
    `${mdnsOn(desktop)}
       .on('response', ({ answers }) => answers[0].name === 'printer.local' && console.log('ready'))
       .query('printer.local', 'SRV')`,
  );
});

t.test(
  'a node whose mDNS cannot start says so, runs on, and starts it when it can',
  needsLan(),
  async (t) => {
    const lan = await Lan.of(t);
    const host = await lan.host('laptop');
    const hog = await script(
      host,
      `require('dgram').createSocket('udp4').bind(5353, () => console.log('ready'))`,
    );
    const [laptop, desktop] = await Promise.all([host.node().start(), lan.start('desktop')]);
    t.same(laptop.info.discovery, { state: 'failed', reason: 'another program has UDP port 5353 to itself' });
    t.match(await logOf(laptop), /mDNS could not start/);
    await untilDoctorSays(laptop, /mDNS could not start: another program/);
    await untilDoctorSays(desktop, /mDNS has heard no other node/);
    await laptop.cloud.set('key', 'value');

    hog.kill();
    await untilEachListsTheOthers([laptop, desktop]);
    t.match(await laptop.admin.info(), { discovery: { state: 'on' } });
  },
);

t.test('a node whose firewall stops multicast says so', needsLan(), async (t) => {
  const host = await (await Lan.of(t)).host('laptop');
  await host.nft(
    'table ip wall { chain out { type filter hook output priority 0; udp dport 5353 drop; }; }\n',
  );
  t.match((await host.node().start()).info.discovery, { state: 'failed', reason: /firewall/ });
});

t.test('`doctor` names a node that mDNS finds and a firewall hides', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const host = await lan.host('desktop');
  await host.nft(
    'table ip wall { chain out { type filter hook output priority 0; tcp flags syn reject; }; }\n',
  );
  await host.nft(
    'table ip wall { chain in { type filter hook input priority 0; tcp flags syn reject; }; }\n',
  );
  const [laptop] = await Promise.all([lan.start('laptop'), host.node().start()]);
  t.match(await untilDoctorSays(laptop, /mDNS found it/), host.address);
});

t.test('a denied or removed neighbour is not listed again when it restarts', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const [[desktop, former], pest] = await Promise.all([lan.pool(['desktop', 'former']), lan.start('pest')]);
  await desktop.untilRequestFrom(pest);
  await desktop.admin.consent('pest', 'deny');
  await desktop.admin.removeTrust('former');
  await Promise.all([pest, former].map((node) => node.kill().then(() => node.start())));
  await untilDoctorSays(pest, /desktop denied this node/);
  await untilDoctorSays(former, /desktop was in a pool with this node/);
  t.same(await desktop.admin.requests(), []);
});

t.test('members find each other after all have restarted', needsLan(), async (t) => {
  const nodes = await (await Lan.of(t)).pool(['laptop', 'desktop'], '--no-mdns');
  const restartAll = async (flags, meanwhile = () => {}) => {
    await Promise.all(nodes.map((node) => node.kill()));
    await Promise.all(nodes.map(meanwhile));
    await Promise.all(nodes.map((node) => node.start(flags)));
    await linked(nodes);
  };

  await t.resolves(restartAll(['--no-mdns']), 'without mDNS, where they were');
  await t.resolves(
    restartAll([], ({ host }) => host.changeAddress()),
    'with mDNS, on new addresses',
  );
});
