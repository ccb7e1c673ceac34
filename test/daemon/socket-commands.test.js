// The MessagePack commands that the Rust MemCloud's clients send.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { digest, emptied } from '../support/local.js';
import { Lab, MiB, until } from '../support/nodes.js';
import { RawClient } from '../support/raw-client.js';

const GiB = 1024n ** 3n;
const lab = Lab.of(t);
const [node, other] = await Promise.all([lab.start('here', '-m', '5gb'), lab.start('there', '-m', '6gb')]);
const client = await RawClient.open(t, node.socket);
const bytes = Buffer.of(0, 0xff, 0x80, 10);
const SUCCESS = { res: 'Success' };

t.test('Set and Get carry binary data, and Load finds the key by its ID', async (t) => {
  const stored = await client.ask({ cmd: 'Set', key: 'k', data: bytes, target: null, durability: null });
  t.match(stored, { res: 'Stored', id: /^\d+$/ });
  t.strictSame(await client.ask({ cmd: 'Get', key: 'k', target: null }), { res: 'Loaded', data: bytes });
  t.strictSame((await client.ask({ cmd: 'Load', id: stored.id })).data, bytes);
  t.strictSame((await client.ask({ cmd: 'Load', id: BigInt(stored.id) })).data, bytes, 'or by a u64');
});

t.test('a missing key has the message that old clients look for', async (t) => {
  const reply = await client.ask({ cmd: 'Get', key: 'absent' });
  t.strictSame(reply, { res: 'Error', msg: 'Key not found', code: 'NOT_FOUND' });
});

t.test('a block keeps its durability until it is freed', async (t) => {
  for (const durability of ['Pinned', 'Cache']) {
    const { id } = await client.ask({ cmd: 'Store', data: bytes, durability });
    t.equal((await node.cloud.inspect(id)).mode, durability.toLowerCase());
    t.strictSame(await client.ask({ cmd: 'Free', id }), SUCCESS);
    t.has(await client.ask({ cmd: 'Load', id }), { res: 'Error', code: 'NOT_FOUND' });
  }
});

t.test('ListKeys, Stat and Flush see the writes that were sent before them', async (t) => {
  await emptied(node);
  client.send(...['user:1', 'user:2', 'other'].map((key) => ({ cmd: 'Set', key, data: bytes })));
  client.send({ cmd: 'ListKeys', pattern: 'user:*' }, { cmd: 'Stat' }, { cmd: 'Flush', target: null });
  const [list, status, flushed] = (await client.replies(6)).slice(3);
  t.strictSame([list.res, list.items.sort()], ['List', ['user:1', 'user:2']]);
  t.has(status, {
    res: 'Status',
    blocks: 3,
    peers: 0,
    vm_regions: 0,
    vm_pages_mapped: 0,
    vm_memory_in_use: 0,
  });
  t.ok(status.memory_usage > 0);
  t.equal(flushed.res, 'FlushSuccess');
  t.strictSame(await node.cloud.keys(), []);
});

t.test('a stream of uneven chunks is loaded whole in one reply', async (t) => {
  const chunks = [1, 300_000, 0, 2 * MiB, 17].map((size) => randomBytes(size));
  const { res, stream_id } = await client.ask({ cmd: 'StreamStart', size_hint: null });
  t.strictSame([res, typeof stream_id], ['StreamStarted', 'number']);
  for (const [chunk_seq, data] of chunks.entries()) {
    t.strictSame(await client.ask({ cmd: 'StreamChunk', stream_id, chunk_seq, data }), SUCCESS);
  }
  const { id } = await client.ask({ cmd: 'StreamFinish', stream_id, target: null, durability: 'Cache' });
  t.equal(digest((await client.ask({ cmd: 'Load', id })).data), digest(Buffer.concat(chunks)));
  t.equal((await node.cloud.inspect(id)).mode, 'cache');
});

t.test('a stream with a gap is dropped', async (t) => {
  const { stream_id } = await client.ask({ cmd: 'StreamStart' });
  const chunk = (chunk_seq) => client.ask({ cmd: 'StreamChunk', stream_id, chunk_seq, data: bytes });
  await chunk(0);
  t.match(await chunk(2), { code: 'BAD_REQUEST', msg: /Chunk 2 came where 1 was due/ });
  t.has(await client.ask({ cmd: 'StreamFinish', stream_id }), { res: 'Error' });
});

t.test('a size hint above 2^32 that cannot fit is refused at the start', async (t) => {
  t.has(await client.ask({ cmd: 'StreamStart', size_hint: 100n * GiB }), { code: 'OUT_OF_MEMORY' });
});

t.test('a lone node has nowhere to StoreRemote', async (t) => {
  t.has(await client.ask({ cmd: 'StoreRemote', data: bytes }), { res: 'Error', code: 'UNAVAILABLE' });
});

const untilState = (addr, state) =>
  until(
    `the connection is ${state}`,
    async () => (await client.ask({ cmd: 'PollConnection', addr })).state === state,
  );

async function askToJoin(t, host) {
  const hostClient = await RawClient.open(t, host.socket);
  const status = await client.ask({ cmd: 'Connect', addr: host.address, quota: null });
  t.match(status, { res: 'ConnectionStatus', state: /^(pending|waiting_consent)$/, msg: String });
  await untilState(host.address, 'waiting_consent');
  const { res, items } = await hostClient.ask({ cmd: 'ConsentList' });
  t.equal(res, 'ConsentList');
  return { hostClient, request: items[0] };
}

t.test('ConsentDeny makes the connection fail', async (t) => {
  const host = await lab.start('unwilling');
  t.has(await client.ask({ cmd: 'PollConnection', addr: host.address }), { state: 'unknown' });
  const { hostClient, request } = await askToJoin(t, host);
  t.has(await hostClient.ask({ cmd: 'ConsentDeny', session_id: request.session_id }), SUCCESS);
  await untilState(host.address, 'failed');
});

t.test('Connect and ConsentApprove pair two nodes', async (t) => {
  const { hostClient, request } = await askToJoin(t, other);
  t.match(request, { peer_name: 'here', peer_pubkey: /^[\da-f]{64}$/, created_at: Number });
  t.equal(request.quota, 6n * GiB);
  const { session_id } = request;
  t.has(await hostClient.ask({ cmd: 'ConsentApprove', session_id, trust_always: true }), SUCCESS);
  await untilState(other.address, 'connected');
});

t.test('ListPeers gives sizes above 2^32 as integers, and UpdatePeerQuota takes them', async (t) => {
  const update = (quota) => client.ask({ cmd: 'UpdatePeerQuota', peer_id: other.info.id, quota });
  t.strictSame(await update(4n * GiB + 1n), SUCCESS);
  const { res, peers } = await client.ask({ cmd: 'ListPeers' });
  t.equal(res, 'PeerList');
  t.match(peers, [{ id: other.info.id, name: 'there', addr: other.address, used_memory: Number }]);
  t.hasStrict(peers[0], { total_memory: 6n * GiB, quota: 6n * GiB, allowed_quota: 4n * GiB + 1n });
  t.strictSame(await update(2n ** 64n - 1n), SUCCESS, 'the largest u64 means no limit');
  t.equal((await client.ask({ cmd: 'ListPeers' })).peers[0].allowed_quota, 5n * GiB);
});

t.test('a target puts the value on that member, also one named only at the end of a stream', async (t) => {
  const { stream_id } = await client.ask({ cmd: 'StreamStart' });
  await client.ask({ cmd: 'StreamChunk', stream_id, chunk_seq: 0, data: randomBytes(MiB) });
  for (const request of [
    { cmd: 'StreamFinish', stream_id, target: 'here' },
    { cmd: 'Set', key: 'placed', data: bytes, target: 'there' },
    { cmd: 'StoreRemote', data: bytes, target: other.info.id },
    { cmd: 'StoreRemote', data: bytes },
  ]) {
    const { holders } = await node.cloud.inspect((await client.ask(request)).id);
    t.strictSame(holders, [request.target === 'here' ? 'here' : 'there'], request.cmd);
  }
  t.strictSame((await client.ask({ cmd: 'Get', key: 'placed', target: 'there' })).data, bytes);
});

t.test('a device stays in TrustList after Disconnect, until TrustRemove', async (t) => {
  t.strictSame(await client.ask({ cmd: 'Disconnect', peer_id: other.info.id }), SUCCESS);
  await node.untilConnectedTo();
  const { res, items } = await client.ask({ cmd: 'TrustList' });
  t.match([res, items], ['TrustedList', [{ name: 'there', first_seen: Number, last_approved: Number }]]);
  t.strictSame(await client.ask({ cmd: 'TrustRemove', key_or_name: items[0].public_key }), SUCCESS);
  t.strictSame((await client.ask({ cmd: 'TrustList' })).items, []);
});
