// Members of other releases, played by the test: a later one that sends what this release does not know, and one
// that lacks this release's capabilities. test/compat runs the real earlier releases.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { systemClock as clock } from '../../src/base/clock.js';
import { Identity } from '../../src/p2p/membership/identity.js';
import { MemberList } from '../../src/p2p/membership/member-list.js';
import { CAPABILITIES } from '../../src/p2p/rpc/capabilities.js';
import { Rpc } from '../../src/p2p/rpc/rpc.js';
import { Pool } from '../../src/pool/pool.js';
import { Store } from '../../src/store/store.js';
import { Api } from '../daemon/http/support.js';
import { Device } from '../support/devices.js';
import { Lab, until } from '../support/nodes.js';
import { newMesh, SILENT_LOG } from './meshes.js';
import { trustedBy } from './support.js';

const newIdentity = () => new Identity(randomBytes(32));

/** Joins a node's pool from this process, with the real mesh and pool. `methods` lists the calls that it receives. */
async function joinAs(lab, node, name, { capabilities, prepare }) {
  const mesh = await newMesh(lab, name, capabilities);
  const [{ limitBytes }, random, log] = [mesh.self, Math.random, SILENT_LOG];
  const store = new Store({ limitBytes, allowanceOf: () => Infinity, clock, random });
  const pool = new Pool({ store, network: mesh, clock, clockOffset: { load() {}, save() {} }, random, log });
  const methods = new Set();
  const dispatch = mesh.dispatcher.dispatch.bind(mesh.dispatcher);
  mesh.dispatcher.dispatch = (from, method, args) => (methods.add(method), dispatch(from, method, args));
  prepare?.(mesh);
  pool.start();
  await mesh.start();
  lab.servers.push({ stop: () => pool.stop() });
  await mesh.pairing.join((await node.admin.invite()).token, undefined);
  await until(`${name} is connected`, async () => (await node.connected()).includes(name));
  return { mesh, methods };
}

async function writeBurst(node) {
  const written = await Promise.all(
    Array.from({ length: 100 }, (_, i) => node.cloud.set(`key ${i}`, 'value')),
  );
  return [...new Set(written.map(({ copies }) => copies))];
}

t.test('a member that lacks a capability is never sent its calls, and the node falls back', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('node');
  const { methods } = await joinAs(lab, node, 'plain', { capabilities: [] });
  for (let round = 0; round < 3; round++) t.same(await writeBurst(node), [2]);
  const api = await Api.of(node);
  const { members } = await api.untilOverview('its use is shown', ({ members }) => members[1].usedBytes > 0);
  t.match(members[1], { name: 'plain', figures: null, problem: /upgrade it/ });
  t.ok(methods.has('write') && methods.has('keep'));
  t.same(
    [...methods].filter((method) => /Many$|Batch$|^figures|^lease/.test(method)),
    [],
  );
});

t.test('a member that announces nothing is taken for the first release', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('node');
  const prepare = (mesh) => {
    const linkHello = mesh.linkHello.bind(mesh);
    mesh.linkHello = () => ({ ...linkHello(), capabilities: undefined });
  };
  const { methods } = await joinAs(lab, node, 'first', { prepare });
  t.same(await writeBurst(node), [2]);
  await (await Api.of(node)).untilOverview('it is asked for its figures', () => methods.has('figures.tell'));
  t.same(
    [...methods].filter((method) => /^write|Batch$|^lease/.test(method)),
    ['write'],
  );
});

t.test('a call with no fallback fails with the name of the member that lacks it', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('desktop');
  const { mesh } = await joinAs(lab, node, 'later', {});
  const rpc = new Rpc(mesh, 'later.', { teleport: { needs: 'teleporting' } });
  await t.rejects(rpc.call(node.info.id, 'teleport', null), {
    code: 'UNAVAILABLE',
    message: 'desktop runs a release that lacks teleporting. Upgrade MemCloud there.',
  });
  await t.rejects(rpc.call(node.info.id, 'unannounced', null), {
    code: 'BAD_REQUEST',
    message: 'desktop does not know the call "later.unannounced". Upgrade MemCloud there.',
  });
});

t.test('a later release joins, and what it adds to each message is ignored', async (t) => {
  const lab = Lab.of(t);
  const node = await lab.start('node');
  const [suspended, admitted] = [newIdentity().id, newIdentity().id];
  const extend = (object, method, change) => {
    const original = object[method].bind(object);
    object[method] = (...args) => ({ ...change(original(...args)), colour: 'blue' });
  };
  const prepare = (mesh) => {
    const unknown = new MemberList(newIdentity(), Date.now).issue(suspended, 'suspended', 'suspended');
    const withUnknown = (message) => ({ ...message, decrees: [unknown, ...message.decrees] });
    extend(mesh.consent, 'helloFor', (hello) => ({ ...withUnknown(hello), version: 2, minVersion: 1 }));
    extend(mesh.membership, 'toMessage', withUnknown);
    extend(mesh, 'linkHello', (hello) => ({
      ...hello,
      addresses: ['quic://later.local', ...hello.addresses],
    }));
  };
  const { mesh } = await joinAs(lab, node, 'later', {
    capabilities: [...CAPABILITIES, 'teleporting'],
    prepare,
  });
  t.same(await writeBurst(node), [2]);

  mesh.membership.memberList.issue(admitted, 'admitted', 'member');
  await mesh.publishList();
  t.same(await trustedBy(node), ['admitted', 'later'], 'the known records beside an unknown one count');

  // An unknown frame comes just before each reply, with the ID of the call that is waiting.
  const { outbox } = mesh.links.get(node.info.id).channels.control;
  const send = outbox.send.bind(outbox);
  outbox.send = (frame) => (frame[0] === 1 && send([99, frame[1], 'TIMEOUT', 'later']), send(frame));
  t.same(await writeBurst(node), [2]);
  t.notMatch((await node.cli(['logs'])).stdout, /Disconnected/);
});

t.test('unknown answers and reasons in a hello message are read in the safe way', async (t) => {
  const node = await Lab.of(t).start('node');
  const later = await Device.of(t);
  t.match(await later.sayHello(node, { answer: 'maybe' }), { name: 'node', knows: false });
  t.same(await node.admin.requests(), [], 'an unknown answer is no consent');

  const hello = { version: 2, name: 'later', boot: 'boot', port: 1, knows: false, brings: [], decrees: [] };
  later.answerHellosWith({ ...hello, rebuff: 'moon-phase' });
  t.match(await node.cli(['connect', later.address]), { code: 1, stderr: /later turned this node down/ });

  const strict = await Device.of(t);
  strict.answerHellosWith({ ...hello, minVersion: 2 });
  t.match(await node.cli(['connect', strict.address]), {
    code: 1,
    stderr: /version 2 .* Upgrade MemCloud here/,
  });
});
