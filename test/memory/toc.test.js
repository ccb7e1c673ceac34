// The table of contents, on a real database in this process.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { ConversationStore } from '../../src/memory/core/conversation-store.js';
import { browse, eventPage, expand } from '../../src/memory/server/queries.js';
import { Calendar } from '../../src/memory/toc/calendar.js';
import { allEvents, message, MINUTE, shapeOf, walk } from '../support/memory.js';
import { Lab } from '../support/nodes.js';
import { property } from '../support/properties.js';

const lab = Lab.of(t);
const DAY = 24 * 60 * MINUTE;
let opened = 0;

function open(timezone = 'UTC', folder = lab.path(`db-${opened++}`)) {
  const memory = new ConversationStore({ folder, timezone: () => timezone, maskSecrets: true });
  const client = {
    getTocRoot: () => memory.toc.nodes.years().map(memory.toc.describe),
    browseToc: (parentId, limit, continuationToken) => browse(memory, { parentId, limit, continuationToken }),
    getEvents: (fromTimestampMs, toTimestampMs, limit, filter) =>
      eventPage(memory, { fromTimestampMs, toTimestampMs, limit, ...filter }),
  };
  const file = async (...events) => {
    await memory.ingest(events);
    await memory.toc.update();
    return walk(client);
  };
  return { memory, client, file, folder };
}

const segmentsOf = (nodes) => [...nodes.values()].filter(({ level }) => level === 5);
const idsOf = (events) => events.map(({ eventId }) => eventId);
const membersOf = (client, nodes) =>
  Promise.all(
    segmentsOf(nodes).map(async ({ nodeId }) => idsOf(await allEvents(client, { segmentId: nodeId }))),
  );

t.test("a New Year's week is under both years, and each year tells only of its own days", async (t) => {
  const nodes = await open().file(
    message('2025-12-30T10:00Z', 'Plan the fireworks.'),
    message('2026-01-02T10:00Z', 'Order new calendars.'),
  );
  const children = (id) => nodes.get(id).childNodeIds;
  t.strictSame([...nodes.keys()].slice(0, 2), ['toc:year:2026', 'toc:year:2025']);
  t.strictSame(children('toc:month:2025-12'), ['toc:week:2026-W01']);
  t.strictSame(children('toc:month:2026-01'), ['toc:week:2026-W01']);
  t.strictSame(children('toc:week:2026-W01'), ['toc:day:2025-12-30', 'toc:day:2026-01-02']);
  t.strictSame(
    ['toc:month:2025-12', 'toc:week:2026-W01', 'toc:day:2026-01-02'].map((id) => nodes.get(id).title),
    ['December 2025', 'Week 1, 2026', 'January 2, 2026'],
  );
  t.equal(nodes.get('toc:year:2025').summary, 'Plan the fireworks.');
  t.equal(nodes.get('toc:year:2026').summary, 'Order new calendars.');
});

t.test('the first of January may lie in week 53 of a year that has no node', async (t) => {
  const nodes = await open().file(message('2027-01-01T00:00Z', 'Happy new year.', { eventId: 'first' }));
  const path = ['year:2027', 'month:2027-01', 'week:2026-W53', 'day:2027-01-01', 'segment:first'];
  t.strictSame(
    [...nodes.keys()],
    path.map((id) => `toc:${id}`),
  );
});

t.test(
  'a segment ends after 30 idle minutes, at about 4,000 tokens and at midnight, and keeps to one session',
  async (t) => {
    const { client, file } = open();
    const noon = Date.parse('2026-03-03T12:00Z');
    const at = (minutes, eventId, fields) =>
      message(noon + minutes * MINUTE, 'Some talk.', { eventId, ...fields });
    const long = { text: 'word '.repeat(1500) };
    const output = { text: 'line\n'.repeat(20_000), eventType: 4, role: 4 };
    const nodes = await file(
      ...[
        at(0, 'a'),
        at(1, 'other', { sessionId: 'other' }),
        at(29.9, 'b'),
        at(60, 'c', long),
        at(61, 'd', long),
      ],
      ...[at(62, 'e', long), at(63, 'tool', output), at(719, 'late'), at(720, 'next-day')],
    );
    const expected = [['a', 'b'], ['other'], ['c', 'd'], ['e', 'tool'], ['late'], ['next-day']];
    t.strictSame(await membersOf(client, nodes), expected);
  },
);

t.test(
  'a session with nothing in it stays out of the summaries, and gives way to the first request',
  async (t) => {
    const { memory, client, file } = open();
    const start = (sessionId) =>
      message('2026-01-05T10:00Z', '', { eventId: sessionId, sessionId, eventType: 1 });
    const blank = await file(start('idle'), start('s'));
    t.equal(blank.get('toc:year:2026').summary, 'Session start.');
    await memory.ingest([message('2026-01-05T10:01Z', 'Mend the nightly build.')]);
    await memory.toc.fileEvents();
    const { 'toc:segment:idle': idle, ...others } = Object.fromEntries(await walk(client));
    t.equal(idle.title, 'Session start');
    t.strictSame(
      Object.values(others).map(({ summary }) => summary),
      Array(5).fill('Mend the nightly build.'),
    );
  },
);

t.test('what is said twice in nearly the same words makes one bullet', async (t) => {
  const nodes = await open().file(
    message('2026-01-05T10:00Z', 'The ledger moves to Postgres in March, says Finance.'),
    message('2026-01-06T10:00Z', 'Finance confirmed that the ledger moves to Postgres in March.'),
    message('2026-01-07T10:00Z', 'Postgres needs a bigger disk.'),
  );
  t.match(
    nodes.get('toc:week:2026-W02').bullets.map(({ text }) => text),
    [/ledger/, /disk/],
  );
});

t.test('a late event raises the versions of the nodes above it, and of no others', async (t) => {
  const { file } = open();
  const before = await file(
    message('2026-01-05T10:00Z', 'Pick a database.', { eventId: 'pick' }),
    message('2026-02-10T10:00Z', 'Ship it.'),
  );
  const after = await file(message('2026-01-05T10:05Z', 'We chose Postgres for the ledger.'));
  const raised = [...after.values()].filter(({ nodeId, version }) => version > before.get(nodeId).version);
  const path = ['year:2026', 'month:2026-01', 'week:2026-W02', 'day:2026-01-05', 'segment:pick'];
  t.strictSame(
    raised.map(({ nodeId }) => nodeId),
    path.map((id) => `toc:${id}`),
  );
  for (const { keywords } of raised) t.ok(keywords.includes('postgres'));
});

t.test('when a late event joins two segments, their IDs and grips still lead there', async (t) => {
  const { memory, file } = open();
  const before = await file(
    message('2026-01-05T10:00Z', 'Morning plans.', { eventId: 'one' }),
    message('2026-01-05T10:50Z', 'Noon results.', { eventId: 'two' }),
  );
  const after = await file(message('2026-01-05T10:25Z', 'Coffee break.'));
  t.strictSame(
    segmentsOf(after).map(({ nodeId }) => nodeId),
    ['toc:segment:one'],
  );
  t.equal(memory.toc.find('toc:segment:two').id, 'toc:segment:one');
  const [gripId] = before.get('toc:segment:two').bullets[0].gripIds;
  t.match(expand(memory, { gripId }), { excerptEvents: [{ eventId: 'two' }], eventsBefore: { length: 2 } });
});

t.test('in another time zone the days are others, and the grips are the same', async (t) => {
  const utc = open();
  const before = await utc.file(message('2025-12-31T20:00Z', 'Count down to midnight.'));
  utc.memory.close();
  const after = await open('Asia/Tokyo', utc.folder).file();
  t.notOk(after.has('toc:year:2025'));
  t.equal(after.get('toc:day:2026-01-01').startTimeMs, Date.parse('2025-12-31T15:00Z'));
  t.strictSame(after.get('toc:year:2026').bullets, before.get('toc:year:2025').bullets);
});

t.test('rebuilding changes nothing in a sound tree, and repairs one that is damaged', async (t) => {
  const { memory, client, file } = open();
  const sound = await file(
    ...Array.from({ length: 40 }, (_, n) =>
      message(Date.parse('2026-01-28') + n * 300 * MINUTE, `Note on topic${n}.`),
    ),
  );
  t.strictSame(await memory.toc.rebuild(0, false), { eventCount: 40, segmentCount: 40 });
  t.strictSame(await walk(client), sound);
  memory.database.exec(
    `DELETE FROM toc WHERE rowid % 3 = 0; UPDATE toc SET outline = json_set(outline, '$.summary', 'Wrong')`,
  );
  await memory.toc.rebuild(0, true);
  t.notSame(shapeOf(await walk(client)), shapeOf(sound), 'a dry run repairs nothing');
  await memory.toc.rebuild(0, false);
  t.strictSame(shapeOf(await walk(client)), shapeOf(sound));
});

// Havana's clocks change at midnight, Lord Howe's by half an hour, and Apia skipped a day.
const ZONES = ['UTC', 'America/Havana', 'America/Sao_Paulo', 'Australia/Lord_Howe', 'Pacific/Apia'];
const CHANGES = ['2025-11-02', '2025-03-09', '2018-11-04', '2018-02-18', '2011-12-30', '2025-04-06'].map(
  Date.parse,
);

property(
  t,
  'periods hold their moment, and follow one another without a gap',
  {
    cases: [fc.constantFrom(...ZONES), fc.constantFrom(...CHANGES), fc.integer({ min: -48, max: 48 })],
    runs: 120,
  },
  (zone, day, hours) => {
    const at = day + hours * 60 * MINUTE;
    for (const [index, period] of new Calendar(zone).periodsAt(at).entries()) {
      const periodAt = (ms) => new Calendar(zone).periodsAt(ms)[index];
      assert.ok(period.startMs <= at && at <= period.endMs);
      assert.deepEqual([periodAt(period.startMs), periodAt(period.endMs)], [period, period]);
      assert.equal(periodAt(period.endMs + 1).startMs, period.endMs + 1);
    }
  },
);

const TEXTS = [
  '',
  '👍',
  '...',
  'Fix the parser. It drops quotes!',
  '决定用数据库存储订单。',
  '```\ncode only\n```',
  'long '.repeat(1400),
  'x'.repeat(20_000),
];
const EVE = Date.parse('2025-12-31T22:00Z');
const anEvent = fc.record({
  sessionId: fc.constantFrom('a', 'a', 'a', 'b'),
  // Events crowd around a midnight, with a few in the days around it.
  timestampMs: fc.oneof(
    { weight: 6, arbitrary: fc.integer({ min: 0, max: 24 }).map((step) => EVE + step * 10 * MINUTE) },
    { weight: 1, arbitrary: fc.integer({ min: -9, max: 9 }).map((days) => EVE + days * DAY) },
  ),
  eventType: fc.integer({ min: 1, max: 8 }),
  text: fc.constantFrom(...TEXTS),
  idSuffix: fc.constantFrom('', ' ü/:'),
});
const aStep = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({ events: fc.array(anEvent, { minLength: 1, maxLength: 8 }), files: fc.boolean() }),
  },
  {
    weight: 1,
    arbitrary: fc.record({
      forget: fc.constantFrom({ sessionId: 'b' }, { beforeTimestampMs: EVE + 45 * MINUTE }),
    }),
  },
);

property(
  t,
  'in whatever order events come and go, each lies in exactly one segment, every grip resolves, and the tree is that of a fresh start',
  { cases: [fc.array(aStep, { minLength: 1, maxLength: 8 })], runs: 80 },
  async (steps) => {
    const { memory, client, file } = open();
    let made = 0;
    for (const { events = [], files, forget } of steps) {
      await memory.ingest(
        events.map(({ idSuffix, ...event }) => ({
          ...event,
          eventId: `id${made++}${idSuffix}`,
          role: 1,
          metadata: {},
        })),
      );
      if (files) await memory.toc.fileEvents();
      if (forget) await memory.forget(forget);
    }
    const nodes = await file();
    const events = await allEvents(client);
    assert.deepEqual((await membersOf(client, nodes)).flat().sort(), idsOf(events).sort());
    for (const node of nodes.values()) {
      assert.ok(
        node.title &&
          node.summary &&
          node.keywords.length > 0 &&
          node.keywords.every(Boolean) &&
          node.bullets.length > 0,
        node.nodeId,
      );
      for (const { text, gripIds } of node.bullets) {
        assert.ok(text && gripIds.length > 0);
        for (const gripId of gripIds) {
          const {
            grip,
            excerptEvents: [event],
          } = expand(memory, { gripId });
          assert.ok(event.text.includes(grip.excerpt.replace(/…$/, '')));
          assert.ok(node.startTimeMs <= event.timestampMs && event.timestampMs <= node.endTimeMs);
        }
      }
    }
    const fresh = open();
    assert.deepEqual(shapeOf(nodes), shapeOf(await fresh.file(...events)));
    for (const each of [memory, fresh.memory]) each.close();
  },
);
