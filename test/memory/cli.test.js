// `memory-daemon` from the first start to `forget`, as a user, an agent and a program see it.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { HookEvent, HookEventType, mapHookEvent, MemoryClient } from 'memcloud/memory';
import t from 'tap';
import { allEvents, MemoryDaemon, message, shapeOf, walk } from '../support/memory.js';
import { cleanEnv, filesIn, isAlive, Lab } from '../support/nodes.js';
import { EVENT_COUNT, jsonLines, SESSION, transcript } from './conversation.js';

const lab = Lab.of(t);
const daemon = new MemoryDaemon(lab);
const say = (...args) => daemon.cli(args);
const text = async (...args) => (await say(...args)).stdout;

t.test('with no daemon, commands say so', async (t) => {
  const [status, query, stats, version] = await Promise.all([
    say('status'),
    say('query', 'root'),
    say('admin', 'stats'),
    text('-V'),
  ]);
  t.match(status, { code: 3, stdout: 'Daemon Status: Stopped' });
  t.match(query, { code: 3, stderr: 'Start one with `memory-daemon start`' });
  t.match(stats, { code: 1, stderr: 'There is no database in' });
  t.match(version, /^\d+\.\d+\.\d+\n$/);
});

t.test('two starts at once give one daemon', async (t) => {
  const [, other] = await Promise.all([daemon.start(), daemon.json('-l', 'DEBUG', 'start')]);
  t.equal(other.pid, daemon.info.pid);
  t.match(
    await text('status'),
    new RegExp(
      `^Daemon Status: Running\n  PID: ${other.pid}\n  Port: ${other.port}\n  Uptime: \\d+s\n  Events stored: 0\n`,
    ),
  );
  t.match(await new MemoryDaemon(lab).cli(['start', '--db-path', daemon.dbPath]), {
    code: 1,
    stderr: `in use by process ${other.pid}`,
  });
});

t.test('import reads a transcript, names its bad lines, and adds nothing the second time', async (t) => {
  const lines = jsonLines(transcript()).split('\n');
  lines.splice(
    2,
    0,
    '{"type": "user", "mess',
    '{"type": "user", "message": {"content": "When?"}, "sessionId": "s"}',
  );
  writeFileSync(lab.path('my session.jsonl'), lines.join('\n'));
  t.match(await say('import', lab.path('my session.jsonl')), {
    code: 1,
    stdout: `Imported ${EVENT_COUNT} events from 1 file. 2 lines could not be read.`,
    stderr: /session\.jsonl, line 3: it is not JSON\.\n.*line 4: the message has no valid timestamp/,
  });
  t.match(await text('import', lab.folder, '--json'), `"imported":0,"duplicates":${EVENT_COUNT}`);
  const events = await allEvents(daemon.client);
  t.hasStrict(events[2], {
    sessionId: SESSION,
    eventType: 4,
    role: 4,
    metadata: { tool_name: 'Bash', tool_input: 'git log --oneline -3' },
  });
  t.notMatch(JSON.stringify(events), /musings|Caveat|\/clear/);
});

t.test('the summary says what was asked, found and changed, and a bullet leads to its words', async (t) => {
  const { children } = await daemon.json('query', 'browse', 'toc:day:2026-01-30');
  t.match(children, [
    {
      title: 'The checkout service times out under load since Tuesday',
      summary: /caused by a connection leak/,
    },
  ]);
  const bullets = children[0].bullets.map(({ text }) => text).join('\n');
  t.match(
    bullets,
    /keep the pool size at 20[^]*Fixed the leak[^]*Changed src\/fraud\.ts, test\/fraud\.test\.ts/,
  );
  t.notMatch(bullets, /Let me|I'll|Thanks|Would you/);
  const [, grip] = /keep the pool size.*\n +(grip:\w+)/.exec(await text('query', 'node', children[0].nodeId));
  t.match(
    await text('query', 'expand', grip, '--before', '0', '--after', '1'),
    /Context:\n {2}--- EXCERPT ---\n {2}\[USER\] Yes please\. And keep.*\n\n {2}--- AFTER ---\n {2}\[TOOL\] \(Edit: /,
  );
});

t.test("query prints the API's forms, with flags before or after the command", async (t) => {
  await daemon.client.ingest(
    message('2026-02-02T09:00Z', 'Clear the \x1b[2J screen in C++', { eventId: 'escape' }),
  );
  await daemon.runJobs();
  const [root, node, page, events, hits, missing, badTime, year] = await Promise.all([
    text('query', '-e', daemon.info.endpoint, 'root'),
    text('query', 'node', 'toc:year:2026'),
    text('-l', 'warn', 'query', 'browse', 'toc:year:2026', '-l', '1', '-t', '1'),
    text('query', 'events', '--from', '2026-02-02', '--to', '2026-02-02'),
    daemon.json('query', 'search', 'C++', '--limit', '5'),
    say('query', 'node', 'toc:year:1999'),
    say('query', 'events', '--from', '01/02/2026'),
    say('export', '--to', '2026'),
  ]);
  t.equal(root, 'TOC Root Nodes:\n  - toc:year:2026 "2026" (2 children)\n');
  t.match(
    node,
    /^Node: toc:year:2026\n {2}Title: 2026\n {2}Level: Year\n[^]*Time Range: 2026-01-01 to 2026-12-31\n/,
  );
  t.equal(
    page,
    'Children of toc:year:2026:\n  2. toc:month:2026-02 "February 2026"\n\nPage 2 of 2 (has_more: false)\n',
  );
  t.match(
    events,
    '  1. escape [USER] 2026-02-02 09:00:00\n     "Clear the \\u001b[2J screen in C++"\n\nTotal: 1 event (has_more: false)',
  );
  t.match(hits, [
    {
      eventId: 'escape',
      sessionId: 's',
      timestampMs: Date.parse('2026-02-02T09:00Z'),
      text: /^Clear/,
      score: Number,
    },
  ]);
  t.match(missing, { code: 1, stderr: 'Node not found' });
  t.match(badTime, { code: 2, stderr: '--from: "01/02/2026" is not a time' });
  t.match(year, { code: 0, stdout: /^$/, stderr: '--to 2026 is in 1970' });
});

t.test('scheduler and admin', async (t) => {
  const tree = await walk(daemon.client);
  const [paused, unknown, stats, dryRun, rebuilt] = await Promise.all([
    text('scheduler', 'pause', 'hourly-rollup'),
    say('admin', 'run-job', 'weekly'),
    text('admin', '--db-path', daemon.dbPath, 'stats'),
    text('admin', 'rebuild-toc', '--dry-run', '--from-date', '2026-02-01'),
    text('admin', 'rebuild-toc'),
  ]);
  t.equal(paused, "Job 'hourly-rollup' paused\n");
  t.match(unknown, { code: 1, stderr: 'The jobs are outbox-processor, ' });
  t.match(
    stats,
    new RegExp(
      `events: ${EVENT_COUNT + 1} entries[^]*toc: 9 entries[^]*outbox: 0 entries[^]*search: ${EVENT_COUNT + 1} entries`,
    ),
  );
  t.match(dryRun, 'Would rebuild from 1 event, now in 1 segment.');
  t.match(rebuilt, 'Rebuilt 2 segments');
  t.strictSame(await walk(daemon.client), tree);
  t.match(
    await text('scheduler', 'status'),
    /^Scheduler: Running\n[^]*hourly-rollup\n {4}Schedule: .*\n {4}Status: Paused\n.*SUCCESS/,
  );
});

t.test('the official MCP client finds a recorded fact, by words and by time', async (t) => {
  const agent = new Client({ name: 'test', version: '1' });
  const [command, ...args] = ['env', '-u', 'NODE_OPTIONS', ...daemon.command(['mcp'])];
  await agent.connect(new StdioClientTransport({ command, args, env: cleanEnv(daemon.env) }));
  t.teardown(() => agent.close());
  const use = async (name, input) => (await agent.callTool({ name, arguments: input })).content[0].text;
  t.strictSame(
    (await agent.listTools()).tools.map(({ name }) => name),
    ['search', 'browse', 'expand', 'recall', 'remember'],
  );
  const [, grip] = /^\[(.+?)\].*allows only 100 connections/.exec(
    await use('search', { query: 'How many connections does the database allow?' }),
  );
  t.match(await use('expand', { grip_id: grip, before: 1 }), /Assistant: ## Cause[^]*User: Yes please/);
  t.match(await use('browse', {}), /^toc:year:2026 /);
  const [segment] = /toc:segment:\S+/.exec(await use('browse', { node_id: 'toc:day:2026-01-30' }));
  t.match(
    await use('browse', { node_id: segment, limit: 3 }),
    /Events:\n.*User: Hi![^]*There are more, with token/,
  );
  t.match(await agent.callTool({ name: 'expand', arguments: { grip_id: 'none' } }), {
    isError: true,
    content: [{ text: 'There is no grip' }],
  });
});

t.test('a program maps hook events and ingests them', async (t) => {
  const { client } = daemon;
  const read = new HookEvent('lib', HookEventType.ToolResult, 'File contents')
    .withToolName('Read')
    .withMetadata({ file_path: '/a' })
    .withTimestamp(new Date(5));
  const events = [mapHookEvent(read), mapHookEvent({ sessionId: 'lib', eventType: 'Stop' })];
  t.match(events, [
    {
      eventId: /^[0-9A-Z]{26}$/,
      timestampMs: 5,
      eventType: 4,
      role: 4,
      metadata: { tool_name: 'Read', file_path: '/a' },
    },
    { eventType: 8, role: 3 },
  ]);
  t.strictSame(await client.ingest(events[0]), { eventId: events[0].eventId, created: true });
  t.equal(await client.ingestBatch(events), 1);
  t.strictSame(await allEvents(client, { sessionId: 'lib' }), events);
  t.equal(await client.getNode('toc:year:1999'), null);
  await t.rejects(client.ingest({ ...events[0], sessionId: '' }), { code: 'BAD_REQUEST' });
  await t.rejects(client.forget({}), { code: 'BAD_REQUEST' });
  t.throws(() => mapHookEvent({ sessionId: 's', eventType: 'Nap' }), /Use one of SessionStart/);
});

t.test('an export, imported with no daemon, gives the same events and the same tree', async (t) => {
  await daemon.client.updateToc();
  const copy = new MemoryDaemon(lab);
  t.match(await text('export', lab.path('backup')), `Exported ${EVENT_COUNT + 3} events`);
  t.equal(statSync(lab.path('backup')).mode & 0o777, 0o600);
  t.match(await copy.cli(['import', '-'], { input: readFileSync(lab.path('backup')) }), { code: 0 });
  t.equal((await copy.cli(['export'])).stdout, readFileSync(lab.path('backup'), 'utf8'));
  await copy.start();
  t.strictSame(shapeOf(await walk(copy.client)), shapeOf(await walk(daemon.client)));
});

t.test('the client takes a Date for a time, and refuses what it would misread', async (t) => {
  const { client } = daemon;
  t.equal((await client.getEvents(new Date(0), new Date('2100-01-01'), 1)).events.length, 1);
  for (const [call, complaint] of [
    [() => client.getEvents('2026-01-01', 'today'), 'from is not a time'],
    [() => client.forget({ sessionId: SESSION, before: 5 }), '"before" is not an option'],
    [() => client.forget({ beforeTimestampMs: '2026-01-01' }), 'beforeTimestampMs is not a time'],
    [() => client.rebuildToc({ dry_run: true }), '"dry_run" is not an option'],
    [() => client.ingest(message(1, 'x', { metadata: { line: 7 } })), 'metadata.line is of type number'],
    [() => client.ingest(), 'event is missing'],
  ]) {
    await t.rejects(call, { code: 'BAD_REQUEST', message: complaint });
  }
});

t.test('input that would be misread is named', async (t) => {
  const seconds = JSON.stringify({ eventId: 'e', sessionId: 's', timestampMs: 1738281600 });
  writeFileSync(lab.path('seconds.json'), `${seconds}\n[${seconds}]\n`);
  const [imported, exported, status] = await Promise.all([
    say('import', lab.path('seconds.json'), '--db-path', lab.path('seconds')),
    say('export', lab.path('one'), '--out', lab.path('other')),
    say('status', '--db-path', lab.path('seconds')),
  ]);
  t.match(imported.stderr, /line 2: it begins a JSON array.*\n.*has 1 event in 1970/);
  t.match(exported, { code: 2, stderr: '--out has no use here' });
  t.match(status, { code: 2, stderr: '--db-path has no use here' });
});

t.test('forget leaves no trace in an answer or in a file', async (t) => {
  const { client } = daemon;
  const holds = (word) => filesIn(daemon.home).some((bytes) => bytes.includes(word));
  await client.ingestBatch(
    Array.from({ length: 300 }, (_, n) =>
      message(Date.parse('2026-01-30T15:00Z') + n, `Zyzzyva number ${n}. ${'pad '.repeat(500)}`, {
        sessionId: 'private',
      }),
    ),
  );
  await client.updateToc();
  const [grip] = (await client.getNode('toc:year:2026')).bullets.find(({ text }) =>
    /Zyzzyva/.test(text),
  ).gripIds;
  const { dbBytes } = await client.getInfo();
  t.ok(holds('yzzyva'));

  t.match(await say('forget'), { code: 2, stderr: 'Say what to forget' });
  t.equal(await text('forget', '--session', 'private'), 'Forgot 300 events of session "private".\n');
  t.strictSame(await client.search('zyzzyva'), []);
  t.equal((await client.expandGrip(grip)).grip, undefined);
  t.notMatch(JSON.stringify([...(await walk(client)).values()]), /zyzzyva/i);
  t.notOk(holds('yzzyva'));
  t.ok((await client.getInfo()).dbBytes < dbBytes / 3, 'and the space is given back');

  t.strictSame(await daemon.json('forget', '--before', '2026-02-01'), { forgotten: EVENT_COUNT + 1 });
  t.notOk(holds('checkout'));
  t.notOk((await walk(client)).has('toc:month:2026-01'));
  t.equal((await client.search('screen')).length, 1);
});

t.test('every file is for its owner only', async (t) => {
  const names = ['.', ...readdirSync(daemon.home, { recursive: true })];
  t.ok(names.includes('memory/db/memory.db-wal'));
  t.strictSame(
    names.filter((name) => statSync(join(daemon.home, name)).mode & 0o077),
    [],
  );
});

t.test('stop returns once the process is gone, and admin goes on without it', async (t) => {
  t.equal(await text('stop'), 'Daemon stopped\n');
  t.notOk(isAlive(daemon.info.pid));
  await t.rejects(MemoryClient.connect(daemon.info.endpoint), { code: 'NOT_RUNNING' });
  t.match(await text('admin', 'compact', '--cf', 'events'), /^Compacted from/);
});
