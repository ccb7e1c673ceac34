// Far more calls than a link can carry at once, on each kind of link.
import { MemCloud } from 'memcloud';
import t from 'tap';
import { DialFailed } from '../../src/p2p/transport/dial.js';
import { Lan, needsLan } from '../support/lan.js';
import { KiB, Lab, MiB, until } from '../support/nodes.js';
import { join, startMesh, untilRoute } from './meshes.js';

const VALUE = Buffer.alloc(250_000, 'v');
/** Together they are larger than any buffer that the link ever had. */
const CALLS = 1200;

async function linkOver(t, route, callerCapabilities) {
  const lab = Lab.of(t);
  const [caller, callee] = [
    await startMesh(lab, 'caller', callerCapabilities),
    await startMesh(lab, 'callee'),
  ];
  const middle = route === 'relay' ? await startMesh(lab, 'middle') : undefined;
  for (const mesh of middle ? [caller, callee] : []) {
    await join(mesh, middle);
    mesh.transport.connect = () => Promise.reject(new DialFailed('There is no route.'));
  }
  if (!middle) await join(caller, callee);
  await untilRoute(caller, callee, route);
  return [caller, callee];
}

for (const [route, capabilities, options] of [
  ['direct', undefined, { channel: 'bulk', replyBytes: VALUE.length }],
  ['direct', undefined, {}],
  ['libp2p', [], { budget: 'none' }],
  ['relay', [], { budget: 'none' }],
]) {
  t.test(
    `a flood of large replies slows a ${route} link down, with ${JSON.stringify(options)}`,
    async (t) => {
      const [caller, callee] = await linkOver(t, route, capabilities);
      let [started, received, mostAhead] = [0, 0, 0];
      callee.dispatcher.register(
        'get',
        () => ((mostAhead = Math.max(mostAhead, ++started - received)), VALUE),
      );
      const get = async () => {
        if (VALUE.equals(await caller.call(callee.id, 'get', null, options))) received++;
      };
      await Promise.all(Array.from({ length: CALLS }, get));
      t.equal(received, CALLS);
      t.ok(mostAhead * VALUE.length < 64 * MiB, 'the replies were made as the link took them');
      t.same([caller.losses, callee.losses], [[], []]);
    },
  );
}

t.test('a full backlog on libp2p is read again once it has drained', async (t) => {
  const [caller, callee] = await linkOver(t, 'libp2p', []);
  callee.dispatcher.register('echo', (value) => value);
  const [near, far] = [caller.links.get(callee.id), callee.links.get(caller.id)].map(
    (link) => link.channels.bulk,
  );
  near.inputs[0].pause();
  const echo = async () =>
    VALUE.equals(await caller.call(callee.id, 'echo', VALUE, { channel: 'bulk', budget: 'none' }));
  const echoes = Promise.all(Array.from({ length: 400 }, echo));
  await until('the backlog is full', () => far.incoming.isFull, 60_000);
  near.inputs[0].resume();
  t.notOk((await echoes).includes(false));
  t.same([caller.losses, callee.losses], [[], []]);
});

t.test('small calls overtake streams on a 50 Mbit/s link', needsLan('tc'), async (t) => {
  const lan = await Lan.of(t);
  const [near, far] = await lan.pool(['near', 'far'], '-m', '128mb');
  await until('the link is direct', async () => (await near.cloud.peers())[0].link === 'direct');
  await near.host.throttle('50mbit');
  const piece = Buffer.alloc(256 * KiB);
  let [isDone, pieces] = [false, 0];
  function* source() {
    while (!isDone && pieces++ < 400) yield piece;
  }
  // The streams have a client of their own, so that the writes do not queue behind them on the local socket.
  const streamer = new MemCloud(near.socket);
  t.teardown(() => streamer.close());
  const streams = Promise.all([0, 1, 2].map(() => streamer.storeStream(source(), { peer: 'far' })));
  await until('the streams are flowing', async () => (await far.usedBytes()) > 2 * MiB);
  for (let n = 0; n < 25; n++) await near.cloud.set(`key ${n}`, 'small');
  isDone = true;
  // If each write had waited behind the 16 pieces that are in flight, all 400 would have been sent by now.
  t.ok(pieces < 400);
  await streams;
});
