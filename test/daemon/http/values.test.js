// /keys/KEY and /blocks/ID, on a pool whose large values lie on the other member.
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { CHUNK_BYTES, MAX_KEY_BYTES } from '../../../src/protocol/limits.ts';
import { Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor, untilNo } from '../../support/pool.js';
import { Api, httpError, replyTo } from './support.js';

const nodes = await Lab.of(t).pool({ desk: '16mb', tower: '96mb' });
const [desk, tower] = nodes;
const api = await Api.of(desk);
const put = (path, body, headers) => api.send('PUT', path, { body, headers });
const get = (path, headers) => api.send('GET', path, { headers });

t.test('a value is written, read and deleted as it is', async (t) => {
  for (const size of [0, 10, CHUNK_BYTES, 3 * MiB + 1]) {
    const value = bytesFor('value', size);
    t.match(await put('/keys/value', value), { status: 200, json: { res: 'Stored', size, copies: 2 } });
    t.ok(value.equals(await tower.cloud.get('value')), `${size} bytes, on the other member`);
    t.ok(value.equals((await get('/keys/value')).bytes));
    t.match(await api.send('HEAD', '/keys/value'), {
      status: 200,
      headers: { 'content-length': String(size) },
      text: /^$/,
    });
  }
  t.match(await api.send('DELETE', '/keys/value'), { status: 200, json: { found: true } });
  for (const method of ['GET', 'DELETE'])
    t.match(await api.send(method, '/keys/value'), httpError(404, 'NOT_FOUND', 'Key not found'));
  await untilNo(nodes, 'chunks');
});

t.test('a block is posted, and goes by its ID', async (t) => {
  const { id } = (await api.send('POST', '/blocks', { body: 'block' })).json;
  t.equal(String(await tower.cloud.load(id)), 'block');
  t.match(await get(`/blocks/${id}`), { text: 'block' });
  t.match(await api.send('DELETE', `/blocks/${id}`), { status: 200 });
  t.match(await get(`/blocks/${id}`), httpError(404, 'NOT_FOUND', 'Block not found'));
  t.match(await get('/blocks/seven'), httpError(400, 'BAD_REQUEST', /not a block ID/));
});

t.test('a value is never served as a page', async (t) => {
  await put('/keys/page.html', '<script>alert(1)</script>', { 'content-type': 'text/html' });
  t.match((await get('/keys/page.html', { accept: 'text/html' })).headers, {
    'content-type': 'application/octet-stream',
    'content-disposition': 'attachment',
    'x-content-type-options': 'nosniff',
    'content-security-policy': /sandbox/,
  });
});

t.test('any key can be named, by its path or by its ID', async (t) => {
  for (const key of [
    'a/b//c',
    '.',
    '..',
    'a b+c?d#e%',
    'line\r\nbreak',
    '键',
    'é'.repeat(MAX_KEY_BYTES / 2),
  ]) {
    const { id } = (await put(`/keys/${encodeURIComponent(key)}`, key)).json;
    t.same([String(await desk.cloud.get(key)), (await get(`/blocks/${id}`)).text], [key, key]);
  }
  t.match(await get('/keys/a/b//c'), { text: 'a/b//c' });
  await put('/keys/%FF%00', 'not UTF-8');
  const [{ id }] = (await api.call('BrowseKeys', { pattern: '?\0' })).items;
  t.same([(await get('/keys/%ff%00')).text, (await get(`/blocks/${id}`)).text], ['not UTF-8', 'not UTF-8']);
});

t.test('the query says how a value is kept', async (t) => {
  await put('/keys/kept?ttl=1h&Mode=CACHE&peer=tower', 'v');
  const { ttlMs, ...kept } = await desk.cloud.inspect('kept');
  t.match(kept, { mode: 'cache', holders: ['tower'] });
  t.ok(ttlMs > 3_000_000 && ttlMs <= 3_600_000);
  await desk.cloud.delete('kept'); // A placed value is a chunk, and later tests count those.
});

t.test('a write that could be misread is refused, and leaves the old value', async (t) => {
  await put('/keys/old', 'old');
  const cases = [
    ['/keys/old?tll=5m', {}, /parameter "tll". It takes mode, ttl/],
    ['/keys/old?', {}, /%3F/],
    ['/keys/old?ttl=1h&ttl=2h', {}, /each once/],
    ['/keys/old?ttl=soon', {}, /ttl: "soon" is not a duration/],
    ['/keys/old%', {}, /%25/],
    ['/keys/', {}, /key is missing/],
    ['/keys/old', { 'content-range': 'bytes 1-3/9' }, /content-range/],
    ['/keys/old', { 'if-none-match': '*' }, /if-none-match/],
  ];
  for (const [path, headers, msg] of cases)
    t.match(await put(path, 'new', headers), httpError(400, 'BAD_REQUEST', msg), String(msg));
  t.match(await api.send('DELETE', '/keys/old?er'), httpError(400, 'BAD_REQUEST', /%3F/));
  t.match(await get('/keys/old'), { text: 'old' });
});

t.test('a Range gives that part, wherever the value is', async (t) => {
  for (const [size, peer] of [[1000], [MiB + 1000, 'desk'], [MiB + 1000, 'tower']]) {
    const value = bytesFor('ranged', size);
    await desk.cloud.set('ranged', value, { peer });
    const spans = {
      '0-9': [0, 10],
      '990-': [990, size],
      '-10': [size - 10, size],
      '7-600000': [7, Math.min(size, 600_001)],
    };
    for (const [range, [start, end]] of Object.entries(spans)) {
      const { status, headers, bytes } = await get('/keys/ranged', { range: `bytes=${range}` });
      t.same([status, headers['content-range']], [206, `bytes ${start}-${end - 1}/${size}`]);
      t.ok(bytes.equals(value.subarray(start, end)), `${range} of ${size}`);
    }
    t.match(await get('/keys/ranged', { range: `bytes=${size}-` }), {
      status: 416,
      headers: { 'content-range': `bytes */${size}` },
    });
    t.match(await get('/keys/ranged', { range: 'bytes=0-9', 'if-range': '"tag"' }), { status: 200 });
  }
  await desk.cloud.delete('ranged');
  await untilNo(nodes, 'chunks');
});

t.test('an upload that cannot fit is refused before it is sent, and one that can is asked for', async (t) => {
  const asking = (size) =>
    api.start('PUT', '/keys/asked', { 'content-length': size, expect: '100-continue' });
  const tooLarge = asking(500 * MiB).on('continue', () => t.fail('The body was asked for.'));
  t.match(await replyTo(tooLarge), httpError(507, 'OUT_OF_MEMORY'));
  const fitting = asking(3);
  await once(fitting, 'continue');
  t.match(await replyTo(fitting.end('abc')), { status: 200 });
});

t.test('an upload that breaks off leaves the old value, and no chunks', async (t) => {
  const request = api.start('PUT', '/keys/old').on('error', () => {});
  request.write(bytesFor('half', 4 * MiB));
  await until('some of it is stored', async () => (await tower.cloud.stats()).chunks > 0);
  request.destroy();
  await untilNo(nodes, 'chunks');
  t.match(await get('/keys/old'), { text: 'old' });
});

t.test('a download goes at its reader’s pace, and stays whole while its key is overwritten', async (t) => {
  const value = bytesFor('film', 40 * MiB);
  await tower.cloud.set('film', value, { peer: 'tower' });
  const readBytes = async () => (await api.overview()).members[0].figures.counters.bytesOut;
  const before = await readBytes();
  const [[slow], [abandoned]] = await Promise.all(
    [0, 1].map(() => once(api.start('GET', '/keys/film').end(), 'response')),
  );
  await put('/keys/film', 'short');
  t.ok((await readBytes()) - before < value.length);
  abandoned.destroy();
  t.ok(value.equals(await buffer(slow)));
  await untilNo(nodes, 'chunks');
});

t.test('a download whose holder dies breaks off, and does not pass for whole', async (t) => {
  await tower.cloud.set('film', Buffer.alloc(40 * MiB), { peer: 'tower' });
  const [response] = await once(api.start('GET', '/keys/film').end(), 'response');
  await tower.kill();
  await t.rejects(buffer(response), { code: 'ECONNRESET' });
});
