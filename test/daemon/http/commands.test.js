// POST /api/COMMAND, and the bounds on a request.
import { once } from 'node:events';
import t from 'tap';
import { MAX_REQUESTS_IN_FLIGHT } from '../../../src/daemon/clients/limits.ts';
import { COMMANDS } from '../../../src/protocol/commands.ts';
import { MAX_MESSAGE_BYTES } from '../../../src/protocol/limits.ts';
import { MAX_PAYLOAD_BYTES } from '../../../src/protocol/services.ts';
import { SAVED_AS } from '../../support/handlers.js';
import { Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor } from '../../support/pool.js';
import { Api, httpError, replyTo } from './support.js';

const node = await Lab.of(t).start('desk', '-m', '16mb');
const api = await Api.of(node);
const post = (command, body, headers) => api.send('POST', `/api/${command}`, { body, headers });

t.test('a command takes and gives what it does in JSON Lines', async (t) => {
  t.match(await api.call('Set', { key: 'grüße', data: 'héllo', ttl_ms: 60_000 }), { res: 'Stored', size: 6 });
  t.equal(String(await node.cloud.get('grüße')), 'héllo');
  t.same(await api.call('Get', { cmd: 'Get', key: 'grüße' }), { res: 'Loaded', data: 'héllo' });
  const { id } = await api.call('Store', { data_base64: '/wA=' });
  t.same(await api.call('Load', { id }), { res: 'Loaded', data_base64: '/wA=' });
  t.same(await api.call('ListKeys'), { res: 'List', items: ['grüße'] });
});

t.test('a large value comes whole, and is let go of afterwards', async (t) => {
  const value = bytesFor('large', MiB + 1);
  await api.call('Set', { key: 'large', data_base64: value.toString('base64') });
  t.equal((await api.call('Get', { key: 'large' })).data_base64, value.toString('base64'));
  await node.cloud.delete('large');
  await until('its chunks are freed', async () => (await node.cloud.stats()).chunks === 0);
});

t.test('a body is read as editors and shells save it', async (t) => {
  for (const [form, save] of Object.entries(SAVED_AS))
    t.match(await post('Get', save('{\n  "key": "grüße"\n}\n')), { json: { data: 'héllo' } }, form);
});

t.test('a failure has its status, its code and its cause', async (t) => {
  const cases = [
    ['Get', '{"key":"none"}', httpError(404, 'NOT_FOUND', 'Key not found')],
    ['Get', '', httpError(400, 'BAD_REQUEST', /"key" is missing/)],
    ['get', '', httpError(400, 'BAD_REQUEST', /Write it as "Get"/)],
    ['constructor', '', httpError(400, 'BAD_REQUEST', /no command/)],
    ['Get', 'key=a', httpError(400, 'BAD_REQUEST', /body is not valid JSON/)],
    ['Get', Buffer.from('{"key":"\xe9"}', 'latin1'), httpError(400, 'BAD_REQUEST', /save it as UTF-8/)],
    ['Get', '["a"]', httpError(400, 'BAD_REQUEST', /must be a JSON object/)],
    ['Get', `[${'[],'.repeat(2000)}1]`, httpError(400, 'BAD_REQUEST', /1024 values at most/)],
    ['Stats', '{"cmd":"Flush"}', httpError(400, 'BAD_REQUEST', /Leave "cmd" out/)],
    ['Get', JSON.stringify({ key: 'k'.repeat(20_000) }), httpError(413, 'TOO_LARGE')],
    ['Store', JSON.stringify({ data: 'v'.repeat(17 * MiB) }), httpError(507, 'OUT_OF_MEMORY')],
    ['StoreRemote', '{"data":"v"}', httpError(503, 'UNAVAILABLE', /No other member/)],
  ];
  for (const [command, body, expected] of cases)
    t.match(await post(command, body), expected, `${command}: ${expected.json.msg}`);
  t.match(await post('Stats', 'x', { 'content-encoding': 'gzip' }), httpError(415, 'BAD_REQUEST', /"gzip"/));
  t.match(await api.send('GET', '/api/Stats'), { status: 405, headers: { allow: 'POST' } });
  t.match(await api.send('GET', '/nowhere'), httpError(404, 'NOT_FOUND', /\/api\/COMMAND/));
});

t.test('of the whole table, only what needs a connection of its own is sent elsewhere', async (t) => {
  const sentElsewhere = [];
  for (const command of Object.keys(COMMANDS)) {
    // Every command stops at this field, before it can do anything.
    const { msg } = await api.call(command, { data_base64: '?' });
    if (/PUT and GET \/keys/.test(msg)) sentElsewhere.push(command);
    else t.match(msg, /must be base64/, command);
  }
  t.same(sentElsewhere, [
    'StreamStart',
    'StreamChunk',
    'StreamFinish',
    'StreamAbort',
    'ReadChunk',
    'ReadClose',
    'PagerOpen',
  ]);
  t.match(await api.call('Get', { key: 'grüße', open_large: true }), { msg: /PUT and GET \/keys/ });
});

t.test('a body past its limit is refused before it is sent', async (t) => {
  for (const [path, limit] of [
    ['/api/Set', MAX_MESSAGE_BYTES],
    ['/services/any/invoke', MAX_PAYLOAD_BYTES],
  ]) {
    const request = api.start('POST', path, { 'content-length': limit + 1 });
    request.flushHeaders();
    t.match(await replyTo(request), httpError(413, 'TOO_LARGE'), path);
  }
});

t.test(
  'a body of no declared size is refused as it passes the limit, and its sender hears why',
  async (t) => {
    const request = api.start('POST', '/services/any/invoke');
    request.write(Buffer.alloc(MAX_PAYLOAD_BYTES + 4 * MiB, ' '));
    t.match(await replyTo(request), httpError(413, 'TOO_LARGE', /16 MiB/));
  },
);

t.test(
  'pipelined requests take effect in the order sent, and a flood of them ends the connection',
  async (t) => {
    const socket = api.socket();
    let heard = '';
    socket.on('data', (bytes) => (heard += bytes));
    socket.write(
      [1, 2, 3]
        .map((turn) => api.text('PUT', '/keys/turn', `<${turn}>`) + api.text('GET', '/keys/turn'))
        .join(''),
    );
    await until('all are answered', () => heard.match(/HTTP\/1.1/g)?.length === 6 && heard.endsWith('>'));
    t.same(heard.match(/<\d>/g), ['<1>', '<2>', '<3>']);

    socket.write(api.text('GET', '/keys/turn').repeat(2 * MAX_REQUESTS_IN_FLIGHT));
    await once(socket, 'close');
    t.match(await api.call('Has', { key: 'turn' }), { found: true });
  },
);
