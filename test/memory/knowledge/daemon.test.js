// One memory: the daemon's knowledge base, through its job, its command line and MCP.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { EventRole, EventType } from 'memcloud/memory';
import t from 'tap';
import { FEEDER, MemoryDaemon, message, MINUTE } from '../../support/memory.js';
import { cleanEnv, Lab, until } from '../../support/nodes.js';
import { completion, failure, MockModel } from './mock-model.js';
import { APOLLO, COFFEE, onDisk, pdfOf, summariesOf } from './support.js';

const lab = Lab.of(t);
const model = await MockModel.start();
t.teardown(() => model.close());
const withModel = `[summarizer]\napi_base_url = "${model.baseUrl}"\nmodel = "small"
[knowledge]\nuser = "ada"\nembedding_model = "tiny"\n[Knowledge.Categories]\n"Wine & Song" = "wine, song"\nProfile = "people"`;
const [daemon, modelled] = await Promise.all(
  [{}, { config: withModel }].map((options) => new MemoryDaemon(lab, options).start()),
);

async function feed({ client }, ...events) {
  await client.ingestBatch(events);
  await client.runJob('outbox-processor');
  const { lastError, lastWarning } = await client.runJob(FEEDER);
  if (lastError) throw new Error(lastError);
  return lastWarning;
}
const known = async ({ client }, userId) => summariesOf(await client.listFacts({ userId }));

t.test('finished segments become facts with grips, and forget removes them', async (t) => {
  const { client } = daemon;
  const [now, live] = [Date.now(), { sessionId: 'live' }];
  const coffee = message('2026-01-30T10:00Z', COFFEE);
  await feed(
    daemon,
    coffee,
    message('2026-01-30T10:01Z', 'total 48', { eventType: EventType.ToolResult, role: EventRole.Tool }),
    message('2026-02-02', APOLLO),
    message('2026-01-29', 'I keep quokkas.', { sessionId: 'b', metadata: { user_id: 'ben' } }),
    message('2026-02-03', 'Noted.', { sessionId: 'b', eventType: EventType.AssistantMessage }),
    message(now, 'Still talking.', live),
  );
  t.strictSame(
    [await known(daemon), await known(daemon, 'ben')],
    [
      [COFFEE, APOLLO],
      ['I keep quokkas.', 'Noted.'],
    ],
  );
  const [fact] = (await client.recall('What do I drink?')).items;
  await t.rejects(client.recall('What do I drink?', { limit: 5000 }), { message: /The limit is 5000/ });
  t.equal((await client.expandGrip(fact.sourceIds[0])).excerptEvents[0].eventId, coffee.eventId);

  await feed(
    daemon,
    message('2026-01-30T09:59Z', 'A late word.'),
    message(now + MINUTE, '', { ...live, eventType: EventType.SessionEnd }),
  );
  t.strictSame(await known(daemon), [COFFEE, APOLLO, 'A late word.', 'Still talking.']);

  await client.memorize({ content: Buffer.from('Bees need water.'), timestampMs: 0 });
  await daemon.json('forget', '--before', '2026-02-01');
  await client.forget(live);
  await feed(daemon);
  t.strictSame([await known(daemon), await known(daemon, 'ben')], [[APOLLO, 'Bees need water.'], ['Noted.']]);
  t.notMatch(JSON.stringify(await client.listCategories()), /roast/);
  t.notOk(/roast|quokka/.test(onDisk(join(daemon.dbPath, 'knowledge.db'))));
});

t.test('memorize, recall, export and forget on the command line', async (t) => {
  const [notes, pdf, folder] = ['my notes.md', 'handbook.PDF', 'out'].map((name) => lab.path(name));
  writeFileSync(
    notes,
    `\ufeff${COFFEE}\r\n\r\nThe <b>wifi</b> is \x1b[2J password=hunter2000\r\n`,
    'utf16le',
  );
  writeFileSync(pdf, pdfOf([[['Welcome.']], [[APOLLO]]]));
  const text = async (...args) => (await daemon.cli([...args, '--user', 'cy'])).stdout;
  t.equal(await text('memorize', notes, pdf), 'Memorized 4 facts, in preferences, food, other, work.\n');
  t.equal((await daemon.client.memorize({ userId: 'cy', content: readFileSync(notes) })).addedCount, 0);
  t.match(
    await text('recall', 'when', 'is', 'Apollo', 'due'),
    `Categories: work, other\n  1. ${APOLLO}\n     event; ${pdf} page:2; id `,
  );
  const { items } = await daemon.json('recall', 'wifi', '--user', 'cy', '--limit', '1');
  t.match(items, [{ summary: /password=\[REDACTED\]$/, sourceIds: ['line:3'] }]);

  mkdirSync(folder);
  writeFileSync(join(folder, 'mine.md'), 'Mine.');
  await text('export', '--markdown', folder);
  t.strictSame(readdirSync(folder), ['food.md', 'mine.md', 'other.md', 'preferences.md', 'work.md']);
  t.match(
    readFileSync(join(folder, 'work.md'), 'utf8'),
    `# work\n\nJobs, projects, deadlines and colleagues\n\n## Summary\n\n- ${APOLLO}\n\n## Facts\n\n- ${APOLLO} _(event; page:2)_\n`,
  );
  t.match(readFileSync(join(folder, 'other.md'), 'utf8'), String.raw`The \<b\>wifi\</b\> is \\u001b\[2J`);

  t.strictSame(
    await Promise.all([text('forget', '--fact', items[0].id), text('forget', '--resource', pdf)]),
    ['Forgot 1 fact.\n', 'Forgot 2 facts.\n'],
  );
  await text('export', '--markdown', folder);
  t.strictSame(readdirSync(folder), ['food.md', 'mine.md', 'preferences.md']);

  writeFileSync(join(folder, 'food.md'), 'Mine too.');
  const [clash, missing, mixed] = await Promise.all([
    daemon.cli(['export', '--markdown', folder, '--user', 'cy']),
    daemon.cli(['memorize', lab.path('none.txt')]),
    daemon.cli(['forget', '--session', 's', '--user', 'cy']),
  ]);
  t.match(clash, { code: 1, stderr: 'food.md is not from an export' });
  t.match(missing, { code: 1, stderr: 'none.txt: there is no such file' });
  t.match(mixed, { code: 2, stderr: '--user has no use here' });
});

t.test('with no daemon running, the commands open the database themselves', async (t) => {
  const idle = new MemoryDaemon(lab);
  await idle.cli(['memorize', '-', '--user', 'ada'], { input: COFFEE });
  t.strictSame(summariesOf((await idle.json('recall', 'coffee', '--user', 'ada')).items), [COFFEE]);
  t.notOk(existsSync(join(idle.home, 'memory/daemon.json')));
});

t.test('the official MCP client remembers and recalls, for its own user only', async (t) => {
  const agent = new Client({ name: 'test', version: '1' });
  const [command, ...args] = ['env', '-u', 'NODE_OPTIONS', ...daemon.command(['mcp', '--user', 'di'])];
  await agent.connect(new StdioClientTransport({ command, args, env: cleanEnv(daemon.env) }));
  t.teardown(() => agent.close());
  const use = async (name, input) => (await agent.callTool({ name, arguments: input })).content[0].text;
  t.equal(
    await use('remember', { text: 'The user lives in Paris.' }),
    'Remembered under profile: The user lives in Paris.',
  );
  t.equal(await use('remember', { text: 'The user lives in Paris.' }), 'Nothing in that is new.');
  t.match(await use('remember', { text: 'The user lives in Rome.' }), 'supersedes 1 older fact');
  t.match(await use('recall', { query: 'Where is home?' }), /^Categories: profile\n.*Rome.\n.*$/);
  t.equal(await use('recall', { query: 'Apollo' }), 'Nothing is known of that.');
});

t.test('the job waits out a model that is down, and quotes where it is of no use', async (t) => {
  model.script.extract = [failure(401)];
  t.match(
    await feed(modelled, message('2026-01-01', 'I like wine.')),
    /answered 401.*The next run asks again/,
  );
  t.strictSame(await known(modelled), []);
  model.script.extract = Array(3).fill(completion('Sorry?'));
  t.match(await feed(modelled, message('2026-01-02', 'I am tall.')), /own words stand in/);
  t.match(await modelled.client.listFacts({ userId: 'ada' }), [
    { summary: 'I like wine.', categories: ['Wine & Song'] },
    { summary: '(Fri, 02 Jan 2026) User: I am tall.', categories: ['Profile'] },
  ]);
  const asked = model.requests.length;
  await feed(modelled);
  t.equal(model.requests.length, asked, 'a segment is fed once');
});

t.test('what is forgotten while the model reads it is never stored', async (t) => {
  let answer;
  model.script.extract = [
    (response) => (answer = () => completion('{"facts": [{"text": "A secret."}]}')(response)),
  ];
  const feeding = feed(modelled, message('2026-01-03', 'A secret.', { sessionId: 'secret' }));
  await until('the model is asked', () => answer);
  await modelled.client.forget({ sessionId: 'secret' });
  answer();
  await feeding;
  t.notMatch((await known(modelled)).join(), /secret/);
});
