// Summaries by an OpenAI-compatible endpoint, which is a mock on loopback.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import t from 'tap';
import { MemoryDaemon, message, walk } from '../support/memory.js';
import { filesIn, Lab, until } from '../support/nodes.js';

const lab = Lab.of(t);
const OUTLINE = {
  title: 'By the model',
  summary: 'It says so.',
  keywords: ['Ledger'],
  bullets: [
    { text: 'Postgres was chosen', sources: [1, 99] },
    { text: 'Made up', sources: [] },
  ],
};

const completion = (content) => (response) =>
  response.end(JSON.stringify({ choices: [{ message: { role: 'assistant', content } }] }));
const failure = (status, headers) => (response) =>
  response.writeHead(status, headers).end('{"error": {"message": "No, not with key-1."}}');
const good = completion(`<think>{hm}</think>\n\`\`\`json\n${JSON.stringify(OUTLINE)}\n\`\`\``);

/** The next requests get these answers, and later ones a good one. */
let script = [];
let requests = [];
const endpoint = createServer(async (request, response) => {
  requests.push({
    url: request.url,
    key: request.headers.authorization,
    at: performance.now(),
    ...(await json(request)),
  });
  (script.shift() ?? good)(response);
}).listen(0, '127.0.0.1');
await once(endpoint, 'listening');
t.teardown(() => endpoint.close().closeAllConnections());

const configOf = (timeout) =>
  `[summarizer]\napi_base_url = "http://127.0.0.1:${endpoint.address().port}"\nmodel = "small"\napi_key = "key-1"\ntimeout = "${timeout}"`;
const daemon = await new MemoryDaemon(lab, { config: configOf('1m') }).start();
let day = 0;

/** Files a new segment, and has the model answer about it as `answers` say. */
async function summarize(answers, text = 'Hello there. We chose Postgres for the ledger.') {
  [script, requests] = [answers, []];
  const event = message(Date.UTC(2026, 0, ++day), text, { sessionId: `s${day}` });
  await daemon.client.ingest(event);
  await daemon.client.runJob('outbox-processor');
  const node = () => daemon.client.getNode(`toc:segment:${event.eventId}`);
  return { event, node, done: daemon.client.runJob('segment-summarizer') };
}

t.test('the model writes every level, and a bullet stays only if it has grips', async (t) => {
  await (
    await summarize([])
  ).done;
  await daemon.client.runJob('hourly-rollup');
  t.match(requests[0], {
    url: '/v1/chat/completions',
    key: 'Bearer key-1',
    model: 'small',
    response_format: { type: 'json_object' },
    messages: [{ content: /JSON/ }, { content: /^\[1\] User: Hello/ }],
  });
  const tree = await walk(daemon.client);
  t.strictSame(
    [...tree.values()].map(({ title }) => title),
    ['2026', 'January 2026', 'Week 1, 2026', 'January 1, 2026', 'By the model'],
  );
  for (const node of tree.values()) {
    t.match(node, {
      summary: 'It says so.',
      keywords: ['ledger'],
      bullets: { length: 1, 0: { gripIds: { length: 1 } } },
    });
    t.equal(
      (await daemon.client.expandGrip(node.bullets[0].gripIds[0])).grip.excerpt,
      'We chose Postgres for the ledger.',
    );
  }
  await daemon.client.rebuildToc();
  await daemon.runJobs();
  t.equal(requests.length, 5, 'what is unchanged is not asked for again, even after a rebuild');
  t.strictSame(await walk(daemon.client), tree);
});

t.test('it waits as long as Retry-After says, and asks again after a reply that is no use', async (t) => {
  const { node, done } = await summarize([
    failure(429, { 'retry-after': '1' }),
    completion('{"title": "Half'),
    completion('{}'),
  ]);
  t.hasStrict(await done, { lastWarning: undefined });
  t.ok(requests[1].at - requests[0].at >= 990);
  t.equal((await node()).title, 'By the model');
});

t.test('when the endpoint fails the extract stands in, until the next run', async (t) => {
  const { node, done } = await summarize([failure(401)]);
  t.match(await done, { lastResult: 1, lastWarning: 'answered 401: "No, not with …."' });
  t.equal((await node()).title, 'We chose Postgres for the ledger');
  await daemon.client.runJob('segment-summarizer');
  t.equal((await node()).title, 'By the model');
});

t.test('a segment that the model cannot summarize is not offered again', async (t) => {
  const { node, done } = await summarize(
    Array(3).fill(completion(JSON.stringify({ ...OUTLINE, bullets: [] }))),
  );
  t.match(await done, { lastWarning: 'no bullet names a line' });
  await daemon.client.runJob('segment-summarizer');
  t.strictSame([requests.length, (await node()).title], [3, 'We chose Postgres for the ledger']);
});

t.test('a server that has no JSON mode is asked without it, and a redirect is not followed', async (t) => {
  const { node, done } = await summarize([failure(400)]);
  await done;
  t.strictSame([requests[1].response_format, (await node()).title], [undefined, 'By the model']);
  t.match(await (await summarize([failure(307, { location: '/elsewhere' })])).done, {
    lastWarning: 'answered 307',
  });
  t.equal(requests.length, 1);
  await daemon.client.runJob('segment-summarizer');
});

t.test('an answer about events that were forgotten meanwhile is dropped', async (t) => {
  let held;
  const { event, node, done } = await summarize([(response) => (held = response)], 'Zyzzyva is the word.');
  await until('the model is asked', () => held);
  t.equal(await daemon.client.forget({ sessionId: event.sessionId }), 1);
  completion(JSON.stringify({ ...OUTLINE, title: 'Zyzzyva' }))(held);
  t.hasStrict(await done, { lastResult: 1 });
  t.equal(await node(), null);
  t.notOk(filesIn(daemon.home).some((bytes) => bytes.includes('yzzyva')));
});

t.test(
  'a model that hangs holds up neither a stop nor ingestion, times out, and its job never overlaps itself',
  async (t) => {
    const hang = () => {};
    const { node, done } = await summarize(Array(9).fill(hang));
    await until('the model is asked', () => requests.length === 1);
    await Promise.all([done.catch(() => {}), daemon.kill('SIGTERM')]);

    daemon.configure(configOf('100ms'), { 'segment-summarizer': '* * * * * *' });
    await daemon.start();
    const state = () => daemon.job('segment-summarizer');
    await until('a time is skipped', async () => (await state()).lastResult === 3);
    t.ok((await daemon.client.ingest(message(1, 'Meanwhile.'))).created);
    t.match(
      await until('the run ends', async () => (await state()).lastWarning),
      'did not answer within 100ms',
    );
    t.equal((await node()).title, 'We chose Postgres for the ledger');
  },
);
