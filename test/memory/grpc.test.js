// The Agent Memory API's own examples, from a client that has no .proto and learns everything by reflection.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { promisify } from 'node:util';
import { credentials, status } from '@grpc/grpc-js';
import { GrpcReflection } from 'grpc-js-reflection-client';
import t from 'tap';
import { allEvents, MemoryDaemon, message } from '../support/memory.js';
import { Lab, MiB, run } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const lab = Lab.of(t);
const daemon = await new MemoryDaemon(lab).start();
const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const reflect = (host, version) =>
  new GrpcReflection(`${host}:${daemon.info.port}`, credentials.createInsecure(), {}, version);

const described = await reflect('localhost', 'v1').getDescriptorBySymbol('memory.MemoryService');
const { MemoryService } = described.getPackageObject({ keepCase: true, longs: String }).memory;
const stub = new MemoryService(`localhost:${daemon.info.port}`, credentials.createInsecure());
t.teardown(() => stub.close());
const call = (name, request = {}) => promisify(stub[name].bind(stub))(request);

const T = 1738281600000;
/** This client takes a map as the list of entries that it is on the wire. */
const METADATA = [
  { key: 'tool_name', value: 'Read' },
  { key: 'file_path', value: '/src/main.rs' },
];
const event = (event_id, offsetMs, type, text, more) => ({
  event: {
    event_id,
    session_id: 'session-001',
    timestamp_ms: T + offsetMs,
    event_type: type,
    role: type === 4 ? 4 : type - 1,
    text,
    ...more,
  },
});

t.test('reflection answers in both of its versions, on both loopback addresses', async (t) => {
  for (const host of ['127.0.0.1', ...(hasIpv6 ? ['[::1]'] : [])]) {
    for (const version of ['v1', 'v1alpha'])
      t.strictSame(
        await reflect(host, version).listServices(),
        ['memory.MemoryService'],
        `${host} ${version}`,
      );
  }
  t.ok(await reflect('localhost').getDescriptorBySymbol('memory.Event'));
  await t.rejects(reflect('localhost').getDescriptorBySymbol('memory.Nothing'));
});

t.test("the fields have the API's numbers, and ours start at 1000", async (t) => {
  const messages = {
    Event: 'event_id session_id timestamp_ms event_type role text metadata',
    IngestEventRequest: 'event',
    IngestEventResponse: 'event_id created',
    TocNode: 'node_id level title summary bullets keywords child_node_ids start_time_ms end_time_ms version',
    TocBullet: 'text grip_ids',
    GetTocRootResponse: 'nodes',
    GetNodeRequest: 'node_id',
    GetNodeResponse: 'node',
    BrowseTocRequest: 'parent_id limit continuation_token',
    BrowseTocResponse: 'children continuation_token has_more',
    GetEventsRequest: 'from_timestamp_ms to_timestamp_ms limit',
    GetEventsResponse: 'events has_more',
    Grip: 'grip_id excerpt event_id_start event_id_end timestamp_ms source',
    ExpandGripRequest: 'grip_id events_before events_after',
    ExpandGripResponse: 'grip events_before excerpt_events events_after',
    GetSchedulerStatusResponse: 'scheduler_running jobs',
    JobStatusProto:
      'job_name cron_expr last_run_ms last_duration_ms last_result last_error next_run_ms run_count error_count is_running is_paused',
    PauseJobResponse: 'success error',
    ResumeJobResponse: 'success error',
  };
  const [{ messageType }] = described.getDescriptorMessage().file;
  for (const [name, fields] of Object.entries(messages)) {
    const theirs = messageType.find((type) => type.name === name).field.filter(({ number }) => number < 1000);
    t.strictSame(
      theirs.map(({ number, name }) => `${number} ${name}`),
      fields.split(' ').map((field, at) => `${at + 1} ${field}`),
      name,
    );
  }
});

t.test('IngestEvent', async (t) => {
  const first = event('01HXYZABC123', 0, 2, 'What is Rust and why should I use it?');
  t.hasStrict(await call('IngestEvent', first), { event_id: '01HXYZABC123', created: true });
  t.notOk((await call('IngestEvent', event('01HXYZABC123', 0, 2, 'Other words'))).created);
  await call(
    'IngestEvent',
    event('01HXYZDEF456GHI789JKL012', 1000, 4, 'fn main() {}', { metadata: METADATA }),
  );
  await call('IngestEvent', event('01HXYZEVENT001', 2000, 3, "Rust's ownership system prevents data races."));
  await call('IngestEvent', event('elsewhere', 2500, 2, 'Another session.', { session_id: 'session-002' }));
  await call('IngestEvent', {
    event: {
      event_id: 'bare',
      session_id: 'session-001',
      timestamp_ms: T + 3000,
      text: 'What about lifetimes?',
    },
  });

  for (const [request, complaint] of [
    [{}, /event is missing/],
    [event('', 0, 2, ''), /event_id is empty/],
    [event('a', 0, 2, '', { session_id: '' }), /session_id is empty/],
    [event('a', 0, 2, '', { timestamp_ms: -1 }), /timestamp_ms/],
    [event('a', 0, 2, '', { timestamp_ms: '9223372036854775807' }), /timestamp_ms/],
    [event('a', 0, 2, '', { event_type: 99 }), /event_type/],
  ]) {
    await t.rejects(call('IngestEvent', request), { code: status.INVALID_ARGUMENT, details: complaint });
  }
});

t.test('GetEvents', async (t) => {
  const { events, has_more } = await call('GetEvents', {
    from_timestamp_ms: T,
    to_timestamp_ms: T + 3000,
    limit: 100,
  });
  t.strictSame(
    events.map(({ event_id }) => event_id),
    ['01HXYZABC123', '01HXYZDEF456GHI789JKL012', '01HXYZEVENT001', 'elsewhere', 'bare'],
  );
  t.notOk(has_more);
  t.match(events[0], { timestamp_ms: String(T), event_type: 2, role: 1, text: /^What is Rust/ });
  t.strictSame(events[1].metadata, METADATA);
  t.hasStrict(events[4], { event_type: 2, role: 1 }, "an event with no type or role is a user's message");
  t.match(
    await call('GetEvents', { from_timestamp_ms: T + 1, to_timestamp_ms: '9223372036854775807', limit: 3 }),
    { events: { length: 3 }, has_more: true },
  );
});

t.test('GetTocRoot, GetNode and BrowseToc', async (t) => {
  await daemon.client.ingestBatch(
    Array.from({ length: 12 }, (_, month) => message(Date.UTC(2026, month, 15), 'Monthly report.')),
  );
  await daemon.client.ingestBatch(
    Array.from({ length: 120 }, (_, n) => message('2026-01-15T08:00Z', 'Hello.', { sessionId: `s${n}` })),
  );
  await daemon.runJobs();
  const { nodes } = await call('GetTocRoot');
  t.match(nodes, [
    { node_id: 'toc:year:2026', level: 1, title: '2026', start_time_ms: String(Date.UTC(2026, 0)) },
    { child_node_ids: ['toc:month:2025-01'] },
  ]);
  t.strictSame((await call('GetNode', { node_id: 'toc:year:2026' })).node, nodes[0]);
  t.match(await call('GetNode', { node_id: 'toc:segment:01HXYZABC123' }), {
    node: { level: 5, title: /Rust/, keywords: ['rust'] },
  });
  t.strictSame(await call('GetNode', { node_id: 'toc:year:1999' }), {});

  const page = (continuation_token) =>
    call('BrowseToc', { parent_id: 'toc:year:2026', limit: 5, continuation_token });
  t.match(await page(), {
    children: [{ node_id: 'toc:month:2026-01', title: 'January 2026' }],
    continuation_token: '5',
    has_more: true,
  });
  t.match(await page('5'), { children: [{ title: 'June 2026' }], continuation_token: '10', has_more: true });
  const last = await page('10');
  t.strictSame(
    [last.children.length, last.continuation_token, Boolean(last.has_more)],
    [2, undefined, false],
  );
  const count = async (limit) =>
    (await call('BrowseToc', { parent_id: 'toc:day:2026-01-15', limit })).children.length;
  t.strictSame([await count(), await count(1000)], [20, 100]);
  t.notOk((await call('BrowseToc', { parent_id: 'toc:year:1999' })).children?.length);
  await t.rejects(page('next'), { code: status.INVALID_ARGUMENT });
});

t.test('ExpandGrip', async (t) => {
  const { node } = await call('GetNode', { node_id: 'toc:segment:01HXYZABC123' });
  const [grip_id] = node.bullets.find(({ text }) => text.includes('ownership')).grip_ids;
  const ids = (events = []) => events.map(({ event_id }) => event_id);
  const found = await call('ExpandGrip', { grip_id, events_before: 2, events_after: 2 });
  t.hasStrict(found.grip, {
    grip_id,
    excerpt: "Rust's ownership system prevents data races.",
    event_id_start: '01HXYZEVENT001',
    event_id_end: '01HXYZEVENT001',
    source: 'segment_summarizer',
  });
  t.strictSame([found.events_before, found.excerpt_events, found.events_after].map(ids), [
    ['01HXYZABC123', '01HXYZDEF456GHI789JKL012'],
    ['01HXYZEVENT001'],
    ['bare'],
  ]);
  t.strictSame(
    ids((await call('ExpandGrip', { grip_id, events_before: 0 })).events_before),
    [],
    '0 is not the default',
  );
  t.equal((await call('ExpandGrip', { grip_id: 'grip:01HXYZABC123' })).events_after.length, 3);
  t.strictSame(await call('ExpandGrip', { grip_id: 'nonexistent' }), {});
  for (const name of ['GetNode', 'BrowseToc', 'ExpandGrip'])
    await t.rejects(call(name), { code: status.INVALID_ARGUMENT }, name);
});

t.test('GetSchedulerStatus, PauseJob and ResumeJob', async (t) => {
  const rollup = async () =>
    (await call('GetSchedulerStatus')).jobs.find(({ job_name }) => job_name === 'hourly-rollup');
  t.ok((await call('GetSchedulerStatus')).scheduler_running);
  t.strictSame(await call('PauseJob', { job_name: 'hourly-rollup' }), { success: true });
  t.hasStrict(await rollup(), { is_paused: true, last_result: 1, run_count: '1' });
  t.strictSame(await call('ResumeJob', { job_name: 'hourly-rollup' }), { success: true });
  t.notOk((await rollup()).is_paused);
  t.match(await call('PauseJob', { job_name: 'weekly' }), { error: 'Job not found: weekly' });
});

t.test('events of one millisecond keep their order of arrival from page to page', async (t) => {
  const crowd = Array.from({ length: 130 }, (_, n) =>
    message(77, '', { eventId: `crowd-${(n * 37) % 130}` }),
  );
  await daemon.client.ingestBatch(crowd);
  const pages = [await daemon.client.getEvents(77, 77)];
  while (pages.at(-1).hasMore) pages.push(await daemon.client.getEvents(77, 77, 0, pages.at(-1)));
  t.strictSame(
    pages.map(({ events }) => events.length),
    [50, 50, 30],
  );
  t.strictSame(
    pages.flatMap(({ events }) => events),
    crowd,
  );
});

t.test('large events come back in replies that a client with default limits takes', async (t) => {
  const large = [0, 1, 2].map((n) => message(100 + n, 'x'.repeat(3 * MiB), { sessionId: 'large' }));
  t.equal(await daemon.client.ingestBatch(large), 3);
  t.match(await call('GetEvents', { from_timestamp_ms: 100, to_timestamp_ms: 200 }), {
    events: { length: 1 },
    has_more: true,
  });
  t.equal((await call('ExpandGrip', { grip_id: `grip:${large[1].eventId}` })).excerpt_events.length, 1);
  t.equal((await allEvents(daemon.client, { sessionId: 'large' })).length, 3);
  await t.rejects(call('IngestEvent', event('huge', 0, 2, 'x'.repeat(4 * MiB - 1000))), {
    code: status.RESOURCE_EXHAUSTED,
    details: /Split its text/,
  });
});

t.test('a port that is taken on either address is refused', async (t) => {
  const other = createServer().listen(0, hasIpv6 ? '::1' : '127.0.0.1');
  await once(other, 'listening');
  t.teardown(() => other.close());
  t.match(await new MemoryDaemon(lab).cli(['start', '-p', String(other.address().port)]), {
    code: 1,
    stderr: /is already in use\. Give --port/,
  });
});

t.test(
  'it listens on loopback only, and on the one address that a machine has',
  needs({ root: true, programs: ['unshare', 'ip', 'ss'] }),
  async (t) => {
    for (const [missing, left] of [
      ['::1/128', '127.0.0.1'],
      ['127.0.0.1/8', '[::1]'],
    ]) {
      const lone = new MemoryDaemon(lab);
      const script = `ip link set lo up; ip address del ${missing} dev lo; "$@" start >/dev/null && "$@" query root >/dev/null && ss -Hltn; "$@" stop >/dev/null`;
      const { stdout, stderr } = await run(
        ['unshare', '--net', 'sh', '-c', script, 'sh', ...lone.command([])],
        { env: lone.env },
      );
      t.strictSame(
        stdout
          .trim()
          .split('\n')
          .map((line) => /(\S+):\d+ /.exec(line)?.[1]),
        [left],
        stderr || left,
      );
    }
  },
);
