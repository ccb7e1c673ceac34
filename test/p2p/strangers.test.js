import { once } from 'node:events';
import { connect } from 'node:net';
import t from 'tap';
import { MemberList } from '../../src/p2p/membership/member-list.js';
import { PEER_PROTOCOL_VERSION } from '../../src/p2p/membership/messages.js';
import { MAX_JOIN_REQUESTS } from '../../src/p2p/pairing/incoming-requests.js';
import { formatToken } from '../../src/p2p/pairing/invites.js';
import { MAX_HELLO_BYTES } from '../../src/p2p/transport/exchange.js';
import { Device } from '../support/devices.js';
import { Lab } from '../support/nodes.js';
import { logOf, poolOf, trustedBy, untilDoctorSays } from './support.js';

const lab = Lab.of(t);
const [node, member] = await poolOf(lab, 'node', 'member');

t.test('a stranger gets no link, even while its request is waiting', async (t) => {
  const stranger = await Device.of(t);
  t.match(await stranger.sayHello(node, { knows: true }), { knows: false, answer: undefined });
  t.equal(await stranger.link(node), undefined);
  t.same(await node.connected(), ['member']);
});

t.test("a stranger's records count for nothing, in its own name or a member's", async (t) => {
  const stranger = await Device.of(t);
  const list = new MemberList(stranger.identity, () => Date.now() + 1000);
  const own = [list.issue(stranger.id, 'x', 'member'), list.issue(member.info.id, 'x', 'removed')];
  for (const record of [...own, ...own.map((record) => ({ ...record, issuer: member.info.id }))]) {
    t.match(await stranger.sayHello(node, { knows: true, decrees: [record] }), { knows: false });
  }
  t.same(await trustedBy(node), ['member']);
});

t.test("a stranger's name cannot steer a terminal or forge a log line", async (t) => {
  await (await Device.of(t)).sayHello(node, { name: 'evil\x1b[2J\nAdmitted' });
  for (const text of [(await node.cli(['consent'])).stdout, await logOf(node)]) {
    t.match(text, 'evil\\u001b[2J\\u000aAdmitted');
  }
});

t.test('malformed and oversized messages harm nobody', async (t) => {
  const stranger = await Device.of(t);
  for (const fields of [{ port: 'eighty' }, { name: '' }, { padding: 'x'.repeat(MAX_HELLO_BYTES) }]) {
    await t.rejects(stranger.sayHello(node, fields));
  }
  const socket = connect(node.info.port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  socket.end('GET / HTTP/1.1\r\n\r\n');
  t.notOk((await node.admin.requests()).some(({ id }) => id === stranger.id));
  await node.cloud.set('key', 'value', { peer: 'member' });
  t.equal(String(await member.cloud.get('key')), 'value');
});

t.test('waiting requests are bounded, and an invite gets past them', async (t) => {
  const reasons = [];
  for (let i = 0; i <= MAX_JOIN_REQUESTS; i++)
    reasons.push((await (await Device.of(t)).sayHello(member)).rebuff);
  t.same(reasons, [...Array(MAX_JOIN_REQUESTS).fill(undefined), 'busy']);
  t.equal((await member.admin.requests()).length, MAX_JOIN_REQUESTS);

  const friend = await lab.start('friend');
  t.match(await friend.cli(['connect', member.address]), { code: 1, stderr: /too many requests waiting/ });
  await friend.join(member);
  await friend.untilConnectedTo(node, member);
});

t.test('another version of the peer protocol is refused in plain words', async (t) => {
  const version = PEER_PROTOCOL_VERSION + 1;
  const words = new RegExp(`speaks version ${version} of the peer protocol.* Upgrade MemCloud here`);
  const newer = await Device.of(t);
  newer.answerHellosWith({ version });
  const token = formatToken({ host: newer.id, secret: Buffer.alloc(32), addresses: [newer.address] });
  t.match(await node.cli(['connect', newer.address]), { code: 1, stderr: words });
  t.match(await node.cli(['join', token]), { code: 1, stderr: words });
  await untilDoctorSays(node, words);
  t.same(await newer.ask(node, '/memcloud/greet', { version }), {
    version: PEER_PROTOCOL_VERSION,
    minVersion: 1,
  });

  await member.kill();
  await untilDoctorSays(node, /member is not connected\. Nothing listens/);
  const upgraded = await Device.as(t, member, member.info.port);
  upgraded.answerHellosWith({ version });
  await untilDoctorSays(node, new RegExp(`member is not connected.* ${words.source}`));
});
