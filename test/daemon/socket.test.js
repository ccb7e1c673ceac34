// Framing, order and back pressure on the local socket, in MessagePack and JSON Lines.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { encode, ExtData } from '@msgpack/msgpack';
import t from 'tap';
import { digest, emptied, untilEmpty, untilHolds } from '../support/local.js';
import { KiB, Lab, MiB, until } from '../support/nodes.js';
import { numbered, writeAll } from '../support/pool.js';
import { framed, JSON_LINES, MESSAGE_PACK, RawClient } from '../support/raw-client.js';

const node = await Lab.of(t).start('solo');
const open = (t, dialect) => RawClient.open(t, node.socket, dialect);
const asText = ({ data }) => Buffer.from(data).toString();
const LARGE = 'é✓"\\\n'.repeat(200_000);

for (const dialect of [MESSAGE_PACK, JSON_LINES]) {
  t.test(`${dialect.name}: replies without a rid come in request order, slow or quick`, async (t) => {
    const client = await open(t, dialect);
    client.send({ cmd: 'Set', key: 'k', data: LARGE }, { cmd: 'Nope' }, { cmd: 'Get', key: 'k' });
    client.send({ cmd: 'Set', key: 'k', data: 'small' }, { cmd: 'ListPeers' }, { cmd: 'Get', key: 'k' });
    const replies = await client.replies(6);
    t.strictSame(
      replies.map(({ res }) => res),
      ['Stored', 'Error', 'Loaded', 'Stored', 'PeerList', 'Loaded'],
    );
    t.strictSame([digest(asText(replies[2])), asText(replies[5])], [digest(LARGE), 'small']);
  });

  t.test(`${dialect.name}: commands with a rid take effect on their key in the order sent`, async (t) => {
    const client = await open(t, dialect);
    const values = Array.from({ length: 30 }, (_, at) => `${at}`.repeat(at % 3 === 0 ? 300 * KiB : 1));
    for (const [at, data] of values.entries()) {
      client.send({ cmd: 'Set', key: 'k', data, rid: 1000 + at }, { cmd: 'Get', key: 'k', rid: at });
    }
    const byRid = new Map((await client.replies(60)).map((reply) => [reply.rid, reply]));
    t.strictSame(
      values.map((_, at) => digest(asText(byRid.get(at)))),
      values.map(digest),
    );
  });

  t.test(`${dialect.name}: a rid of any size is echoed, also by an error`, async (t) => {
    const client = await open(t, dialect);
    await node.cloud.set('large', LARGE);
    const huge = dialect === MESSAGE_PACK ? [2n ** 40n, 2n ** 64n - 1n] : [2 ** 40, 2 ** 53 - 1];
    for (const rid of [0, -1, ...huge]) {
      client.send(...['k', 'large', 'absent', null].map((key) => ({ cmd: 'Get', key, rid })));
      t.strictSame(
        (await client.replies(4)).map((reply) => reply.rid),
        [rid, rid, rid, rid],
      );
    }
  });

  t.test(`${dialect.name}: a client that closes its sending half gets all its replies`, async (t) => {
    const client = await open(t, dialect);
    const gets = Array.from({ length: 4 }, (_, rid) => ({ cmd: 'Get', key: 'half', rid }));
    client.send({ cmd: 'Set', key: 'half', data: LARGE }, ...gets).socket.end();
    const [stored, ...loaded] = await client.lastReplies();
    t.equal(stored.res, 'Stored');
    t.strictSame(
      loaded.map((reply) => digest(asText(reply))),
      Array(4).fill(digest(LARGE)),
    );
  });

  t.test(`${dialect.name}: a long list of keys comes whole, in pieces`, async (t) => {
    const keys = numbered(`long "é" ${dialect.name} `, 2 * 4096 + 3);
    await writeAll(node, keys, 1);
    const client = await open(t, dialect);
    const { items, ...rest } = await client.ask({
      cmd: 'ListKeys',
      pattern: `long*${dialect.name}*`,
      rid: 7,
    });
    t.same(rest, { res: 'List', rid: 7 });
    t.equal(items.sort().join(), keys.sort().join());
  });

  t.test(`${dialect.name}: a wrong field is named, and the connection goes on`, async (t) => {
    const client = await open(t, dialect);
    for (const [request, msg, code = 'BAD_REQUEST'] of [
      [{}, /needs a "cmd"/],
      [{ cmd: 'get', key: 'k' }, /Write it as "Get"/],
      [{ cmd: 'constructor' }, /no command "constructor"/],
      [{ cmd: 'Set', key: 'k' }, /"data" is missing/],
      [{ cmd: 'Set', key: 'k', data: 7 }, /"data" must be bytes or text/],
      [{ cmd: 'Set', key: 'k', data: '', durability: 'Forever' }, /"Pinned" or "Cache"/],
      [{ cmd: 'Load', id: 2 ** 63 }, /decimal string/],
      [{ cmd: 'Stat', rid: 'one' }, /"rid" must be a number/],
      [{ cmd: 'Get', key: 'k'.repeat(16 * KiB + 1) }, /limit is 16 KiB/, 'TOO_LARGE'],
    ]) {
      t.match(await client.ask(request), { res: 'Error', code, msg });
    }
  });

  t.test(`${dialect.name}: a client that never reads its replies cannot grow the daemon`, async (t) => {
    await node.cloud.set('wide', 'x'.repeat(200 * KiB));
    const before = (await node.cloud.stats()).rssBytes;
    const client = await open(t, dialect);
    client.socket.pause();
    // The replies to these would take 20 GiB.
    const request = dialect.encode({ cmd: 'Get', key: 'wide', rid: 1 });
    client.send(
      { cmd: 'Set', key: 'begun', data: dialect.name },
      Buffer.concat(Array(100_000).fill(request)),
    );
    await until('the daemon has begun', async () => `${await node.cloud.get('begun')}` === dialect.name);
    for (let turn = 0; turn < 200; turn++) await node.cloud.has('wide');
    t.ok(client.socket.writableLength > 0, 'the daemon has stopped reading');
    t.ok((await node.cloud.stats()).rssBytes - before < 64 * MiB);
    client.socket.resume();
    t.equal((await client.replies(50)).at(-1).data.length, 200 * KiB, 'and goes on once they are read');
    client.socket.destroy();
  });
}

t.test('JSON Lines carries bytes that are not UTF-8 as data_base64, at any size', async (t) => {
  const client = await open(t, JSON_LINES);
  for (const bytes of [Buffer.of(0xff, 0), Buffer.concat([Buffer.from(LARGE), Buffer.of(0xc3)])]) {
    await client.ask({ cmd: 'Set', key: 'b', data_base64: bytes.toString('base64') });
    t.equal(digest(await node.cloud.get('b')), digest(bytes));
    const { data, data_base64 } = await client.ask({ cmd: 'Get', key: 'b' });
    t.strictSame([data, digest(data_base64)], [undefined, digest(bytes.toString('base64'))]);
  }
});

t.test('JSON Lines refuses what it could only store changed', async (t) => {
  const client = await open(t, JSON_LINES);
  for (const [request, msg] of [
    [{ cmd: 'Set', key: 'x', data_base64: 'not base64!' }, /must be base64/],
    [{ cmd: 'Set', key: 'x', data: 'half \ud83d' }, /"data" must be valid Unicode/],
    [{ cmd: 'Set', key: '\udc80', data: '' }, /"key" must be valid Unicode/],
    [Buffer.from('{"cmd":"Set","key":"x","data":"\xe9"}\n', 'latin1'), /not UTF-8/],
  ]) {
    t.match(await client.ask(request), { code: 'BAD_REQUEST', msg });
  }
  t.equal(await node.cloud.has('x'), false);
});

t.test('JSON Lines takes CRLF, blank lines and a last line with no end', async (t) => {
  const client = await open(t, JSON_LINES);
  client.socket.end('{"cmd":"Set","key":"j","data":"1"}\r\n\r\n{oops\n{"cmd":"Get","key":"j"}');
  t.match(await client.lastReplies(), [{ res: 'Stored' }, { msg: /not valid JSON/ }, { data: '1' }]);
});

t.test('a malformed frame gets an error, and the next is served', async (t) => {
  const client = await open(t);
  for (const [what, body] of Object.entries({
    'an empty frame': Buffer.alloc(0),
    'a cut map': Buffer.of(0x82, 0xa1, 0x61),
    'no map': encode(7),
    'bytes after the map': Buffer.concat([encode({ cmd: 'Stat' }), Buffer.of(1)]),
    'an extension': encode({ cmd: 'Stat', extra: new ExtData(0x72, Buffer.of(0x40)) }),
    'an array that claims 2^32 items': Buffer.of(0xdd, 0xff, 0xff, 0xff, 0xff),
    'deep nesting': Buffer.alloc(100_000, 0x91),
  })) {
    t.has(await client.ask(framed(body)), { res: 'Error', code: 'BAD_REQUEST' }, what);
  }
  t.has(await client.ask({ cmd: 'Stat' }), { res: 'Status' });
});

t.test('an oversized or unfinished frame ends its own connection and no other', async (t) => {
  const [bystander, oversized, cut] = [await open(t), await open(t), await open(t)];
  const request = MESSAGE_PACK.encode({ cmd: 'Stat' });
  bystander.send(request.subarray(0, 6));
  oversized.send(request, Buffer.of(0x10, 0, 0, 1), randomBytes(MiB));
  cut.socket.end(request.subarray(0, 6));
  t.match(await oversized.lastReplies(), [{ res: 'Status' }, { code: 'TOO_LARGE', msg: /as a stream/ }]);
  t.match(await cut.lastReplies(), [{ code: 'BAD_REQUEST', msg: /ended within a message/ }]);
  t.has(await bystander.ask(request.subarray(6)), { res: 'Status' });
});

t.test('a client of another protocol gets an answer, not silence', async (t) => {
  const socket = connect(node.socket);
  await once(socket, 'connect');
  t.match(await text(socket.end('NONSENSE\r\n')), /^-ERR /);
});

t.test('a stream whose connection breaks leaves nothing behind', async (t) => {
  await emptied(node);
  const client = await open(t);
  const { stream_id } = await client.ask({ cmd: 'StreamStart' });
  client.send({ cmd: 'StreamChunk', stream_id, chunk_seq: 0, data: randomBytes(4 * MiB) });
  await untilHolds(node, 4 * MiB);
  client.socket.destroy();
  await t.resolves(untilEmpty(node));
});

t.test('a value that a stalled reader holds is freed when that reader goes', async (t) => {
  await node.cloud.set('held', randomBytes(16 * MiB));
  const client = await open(t);
  await once(client.send({ cmd: 'Get', key: 'held' }).socket, 'data');
  client.socket.pause();
  await node.cloud.delete('held');
  client.socket.destroy();
  await t.resolves(untilEmpty(node));
});
