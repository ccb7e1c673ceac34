import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import t from 'tap';
import { formatToken, parseToken } from '../../src/p2p/pairing/invites.js';
import { MAX_HANDSHAKES, peekByte } from '../../src/p2p/transport/listener.js';
import { dialTls, newPsk } from '../../src/p2p/transport/psk-tls.js';
import { VERSION } from '../../src/protocol/version.js';
import { KiB, Lab, linked, until } from '../support/nodes.js';
import { join, newMesh, startMesh, untilRoute } from './meshes.js';
import { logOf, poolOf, sharesData, startAll } from './support.js';

const TLS = 0x16;

const untilLinks = (node, ...routes) =>
  until(
    `${node.name}'s links are ${routes}`,
    async () => (await node.cloud.peers()).map(({ link }) => link).join() === routes.join(),
  );
const socketsOf = (mesh, other) => [...mesh.links.get(other.id).sockets];
const untilClosed = (sockets) =>
  until('the sockets are closed', () => sockets.every(({ destroyed }) => destroyed));

/** Joins through a TCP proxy, which records each connection, and refuses TLS while `blocksTls` is set. */
async function joinThroughProxy(t, joiner, host, blocksTls = false) {
  const proxy = { blocksTls, refused: 0, captures: [] };
  const server = createServer(async (near) => {
    near.on('error', () => {});
    const firstByte = await peekByte(near).catch(() => {});
    if (firstByte === TLS && proxy.blocksTls) return (proxy.refused++, near.destroy());
    const far = connect(host.info.port, '127.0.0.1').on('error', () => {});
    const capture = { firstByte, sent: [], received: [] };
    proxy.captures.push(capture);
    near
      .on('data', (bytes) => capture.sent.push(bytes))
      .on('close', () => far.destroy())
      .pipe(far);
    far
      .on('data', (bytes) => capture.received.push(bytes))
      .on('close', () => near.destroy())
      .pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  const token = parseToken((await host.admin.invite()).token);
  await joiner.admin.join(formatToken({ ...token, addresses: [`127.0.0.1:${server.address().port}`] }));
  return proxy;
}

/** A linked pair in which the test, and not the joiner, asks for the keys and dials. */
async function pairWithManualDialler(t) {
  const lab = Lab.of(t);
  const [host, joiner] = [await startMesh(lab, 'host'), await startMesh(lab, 'joiner')];
  joiner.directLinks.linkChanged = () => {};
  await join(joiner, host);
  await untilRoute(joiner, host, 'libp2p');
  const dial = async (psk) => {
    const socket = await dialTls(host.transport.at, psk);
    t.teardown(() => void socket.destroy());
    return socket.resume();
  };
  return { host, joiner, dial, askForKeys: () => joiner.call(host.id, 'directKeys', null) };
}

t.test('members link directly, and `peers` shows each link and release', async (t) => {
  const [a, b, c] = await poolOf(Lab.of(t), 'a', 'b', 'c');
  for (const node of [a, b, c]) await untilLinks(node, 'direct', 'direct');
  t.ok(await sharesData([a, b, c]));
  t.notMatch(await logOf(a), /Disconnected/);
  await c.kill();
  await a.untilConnectedTo(b);
  t.has(await a.json('peers'), [
    { name: 'b', link: 'direct', version: VERSION },
    { name: 'c', link: null, version: null },
  ]);
  t.match((await a.cli(['peers'])).stdout, new RegExp(`LINK +VERSION\n.* direct +${VERSION}\n`));
});

t.test("a member's release cannot steer a terminal", async (t) => {
  const lab = Lab.of(t);
  const [node, evil] = [await lab.start('node'), await startMesh(lab, 'evil')];
  const linkHello = evil.linkHello.bind(evil);
  evil.linkHello = () => ({ ...linkHello(), release: '1\x1b[2J\n' });
  await evil.pairing.join((await node.admin.invite()).token, undefined);
  t.match((await node.cli(['peers'])).stdout, '1\\u001b[2J\\u000a');
});

t.test('no call is lost or reordered while a link moves to its direct connections', async (t) => {
  const lab = Lab.of(t);
  const meshes = [await newMesh(lab, 'one'), await newMesh(lab, 'other')];
  const streams = [];
  for (const mesh of meshes) {
    const seen = { control: 0, bulk: 0 };
    mesh.dispatcher.register('next', ({ channel, number }) => seen[channel]++ === number);
    const callThroughMove = async (id, channel) => {
      const [routes, calls] = [new Set(), []];
      for (let number = 0, after = 0; after < 200 && number < 100_000; number++) {
        const { route } = mesh.links.get(id);
        routes.add(route);
        if (route === 'direct') after++;
        calls.push(
          mesh.call(
            id,
            'next',
            { channel, number, data: Buffer.alloc((number % 3) * 40 * KiB) },
            { channel },
          ),
        );
        await calls.at(-8);
      }
      return { routes: [...routes], inOrder: !(await Promise.all(calls)).includes(false) };
    };
    mesh.watch({
      linked: (id) => streams.push(callThroughMove(id, 'control'), callThroughMove(id, 'bulk')),
      unlinked() {},
    });
    await mesh.start();
  }
  await join(...meshes);
  await untilRoute(...meshes, 'direct');
  t.same(await Promise.all(streams), Array(4).fill({ routes: ['libp2p', 'direct'], inOrder: true }));
  t.same(
    meshes.flatMap(({ losses }) => losses),
    [],
  );
});

t.test('a capture shows no value, key, name or ID', async (t) => {
  const [host, joiner] = await startAll(Lab.of(t), 'the-host', 'the-joiner');
  const { captures } = await joinThroughProxy(t, joiner, host);
  await untilLinks(joiner, 'direct');
  const secret = 'a recognisable value';
  await joiner.cloud.set('a recognisable key', secret.repeat(10));
  await joiner.cloud.storeStream([Buffer.alloc(1024 * KiB, secret)], { peer: 'the-host' });

  const direct = captures.filter(({ firstByte }) => firstByte === TLS);
  t.equal(direct.length, 2);
  t.ok(Buffer.concat(direct.flatMap(({ sent }) => sent)).length > 1024 * KiB, 'the data went over TLS');
  const wire = Buffer.concat(captures.flatMap(({ sent, received }) => [...sent, ...received]));
  for (const text of ['recognisable', 'the-host', 'the-joiner', host.info.id, joiner.info.id])
    t.notOk(wire.includes(text), text);

  const replay = connect(host.info.port, '127.0.0.1').on('error', () => {});
  replay.resume().write(Buffer.concat(direct[0].sent));
  await untilClosed([replay]);
  t.ok(await sharesData([host, joiner]), 'a replay of the capture does no harm');
  t.notMatch(await logOf(host), /Disconnected/);
});

t.test('a link works on libp2p while TLS is blocked, and moves once it is not', async (t) => {
  const [host, joiner] = await startAll(Lab.of(t), 'host', 'joiner');
  const proxy = await joinThroughProxy(t, joiner, host, true);
  await until('TLS has been refused', () => proxy.refused >= 2);
  t.ok(await sharesData([host, joiner]));
  await untilLinks(host, 'libp2p');
  proxy.blocksTls = false;
  await untilLinks(host, 'direct');
  t.ok(await sharesData([host, joiner]));
  t.notMatch(await logOf(host), /Disconnected/);
});

t.test('only a key that was agreed over the link is accepted, and only once', async (t) => {
  const { host, joiner, dial, askForKeys } = await pairWithManualDialler(t);
  await t.rejects(dial(newPsk()), 'before any key is agreed');
  const replaced = await askForKeys();
  const { control, bulk } = await askForKeys();
  await t.rejects(dial(replaced.control), 'a key that a later one replaced');
  await t.rejects(dial({ ...control, key: randomBytes(32) }), 'a wrong key');
  await t.rejects(dial({ ...control, key: bulk.key }), "the other channel's key");

  const socket = await dial(control);
  await until('the host has the connection', () => socketsOf(host, joiner).length === 1);
  await t.rejects(dial(control), 'a key that has been used');
  t.equal(host.links.get(joiner.id).route, 'libp2p', 'one connection does not move the link');

  await joiner.stop();
  await untilClosed([socket]);
  await t.rejects(dial(bulk), 'a key of a link that has ended');
});

t.test('the direct connections close when the member is removed', async (t) => {
  const lab = Lab.of(t);
  const [node, member] = [await lab.start('node'), await startMesh(lab, 'member')];
  await member.pairing.join((await node.admin.invite()).token, undefined);
  await until('the link is direct', () => member.links.get(node.info.id)?.route === 'direct');
  const link = member.links.get(node.info.id);
  const sockets = [...link.sockets];
  t.equal(sockets.length, 2);
  link.abort = () => {}; // The member keeps its ends open, so only the node can close them.
  await node.json('trust', 'remove', 'member', '--no-drain');
  await untilClosed(sockets);
  t.same(member.losses, ['closed']);
});

t.test('a guest on a direct link has only the rights of a guest', async (t) => {
  const lab = Lab.of(t);
  const [host, guest] = [await lab.start('host'), await startMesh(lab, 'guest')];
  guest.pairing.connect(host.address, undefined);
  await host.untilRequestFrom({ name: 'guest', info: guest });
  await host.admin.consent(guest.id, 'allow');
  await until('the link is direct', () => guest.links.get(host.info.id)?.route === 'direct');
  for (const channel of ['control', 'bulk'])
    for (const method of ['drain', 'run.record'])
      await t.rejects(guest.call(host.info.id, method, null, { channel }), { code: 'UNAUTHORIZED' });
});

for (const [what, breakIt] of [
  ['its libp2p connection', (link) => link.connection.abort(new Error('broken'))],
  ['a direct connection', (link) => [...link.sockets][0].destroy()],
]) {
  t.test(`a link is dropped as a whole, and made again, when ${what} breaks`, async (t) => {
    const lab = Lab.of(t);
    const [one, other] = [await startMesh(lab, 'one'), await startMesh(lab, 'other')];
    await join(one, other);
    await untilRoute(one, other, 'direct');
    const sockets = [...socketsOf(one, other), ...socketsOf(other, one)];
    breakIt(one.links.get(other.id));
    await untilClosed(sockets);
    await untilRoute(one, other, 'direct');
    t.same([one.losses, other.losses], [['dropped'], ['dropped']]);
  });
}

t.test('a member that stops, dies or freezes is reported with that cause', async (t) => {
  const lab = Lab.of(t);
  const [stays, stops, dies, freezes] = await poolOf(lab, 'stays', 'stops', 'dies', 'freezes');
  const mesh = await startMesh(lab, 'watcher');
  await mesh.pairing.join((await stays.admin.invite()).token, undefined);
  await until(
    'all are linked',
    () => mesh.links.all().filter(({ route }) => route === 'direct').length === 4,
  );
  await stops.json('node', 'stop', '--no-drain');
  await dies.kill();
  await until('the dead member is known to be down', () => mesh.isDown(dies.info.id));
  process.kill(freezes.info.pid, 'SIGSTOP');
  await until('the frozen member is given up', () => mesh.losses.length === 3).finally(() => freezes.kill());
  t.same(mesh.losses, ['closed', 'dropped', 'silent']);
});

t.test("strangers' stalled handshakes are bounded in number and time, and lock no member out", async (t) => {
  const [node, member] = await startAll(Lab.of(t), 'node', 'member');
  const openings = ['', '\x16\x03\x01', '\x13/multistream'];
  const stall = async (opening, localAddress) => {
    const socket = connect({ port: node.info.port, host: '127.0.0.1', localAddress }).on('error', () => {});
    await once(socket, 'connect');
    socket.resume().write(opening, 'latin1');
    return socket;
  };
  const bystander = await stall('', '127.0.0.1');
  const sockets = [];
  for (let n = 0; n < 2 * MAX_HANDSHAKES; n++) sockets.push(await stall(openings[n % 3], '127.0.0.2'));
  await untilClosed(sockets.slice(0, MAX_HANDSHAKES));
  t.notOk(sockets.at(-1).destroyed, 'the oldest were closed to make room');
  t.notOk(bystander.destroyed, "another host's older handshake was kept");

  await member.join(node);
  await linked([node, member]);
  await untilLinks(node, 'direct');
  await untilClosed([bystander, ...sockets]);
  t.ok(await sharesData([node, member]));
});
