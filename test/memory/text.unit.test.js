// Reading what people and agents write: queries, secrets, files of events, times and settings.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { searchView } from '../../src/cli/memory/shared/views.js';
import { parseEndpoint } from '../../src/memory/api/address.js';
import { eventsIn, exportLine } from '../../src/memory/capture/event-file.js';
import { linesOf } from '../../src/memory/capture/lines.js';
import { resolveConfig } from '../../src/memory/config/config.js';
import { ConfigFile } from '../../src/memory/config/config-file.js';
import { ConversationStore } from '../../src/memory/core/conversation-store.js';
import { search } from '../../src/memory/server/queries.js';
import { extractSegment } from '../../src/memory/summaries/extract-segment.js';
import { parseTime } from '../../src/memory/text/parse-time.js';
import { maskSecrets } from '../../src/memory/text/secrets.js';
import { sentencesOf } from '../../src/memory/text/sentences.js';
import { message } from '../support/memory.js';
import { Lab } from '../support/nodes.js';
import { property } from '../support/properties.js';

const lab = Lab.of(t);
const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc
    .array(
      fc.constantFrom(...`" ' * ^ : - + ( ) { } \\ \0 # AND OR NOT NEAR text c 库 😀 é ﬁ ️`.split(' '), ' '),
    )
    .map((parts) => parts.join('')),
);

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

t.test('search', async (t) => {
  const texts = {
    cpp: 'The parser is written in C++ now.',
    c: 'The driver is plain C, and the tool is C#.',
    chinese: '我们决定用PostgreSQL作为订单的数据库。',
    japanese: '明日は東京で会議があります',
    hindi: 'मुझे किताब चाहिए',
    hyphen: "Run pre-commit in O'Brien's café 🚀",
    logic: 'NOT this AND that',
    reset: 'The connection was reset twice.',
    phrase: 'Error: connection reset by peer',
    coloured: '\x1b[1;31mECONNREFUSED\x1b[0m',
    json: String.raw`{"newString":"a\nplatypus\tna\u00efve","path":"D:\\tapir"}`,
    path: String.raw`C:\newt`,
    long: `${'filler '.repeat(9000)}needle${' filler'.repeat(9000)}`,
  };
  const memory = new ConversationStore({
    folder: lab.path('search'),
    timezone: () => 'UTC',
    maskSecrets: true,
  });
  await memory.ingest(Object.entries(texts).map(([eventId, text]) => message(1, text, { eventId })));
  await memory.ingest([
    message(1, '', { eventId: 'tool', metadata: { tool_name: 'Read', file_path: '/src/ledger.ts' } }),
  ]);
  await memory.index.catchUp();
  const hits = (query) => search(memory, { query, limit: 0 });

  for (const [query, expected] of [
    ['C++', ['cpp']],
    ['c#', ['c']],
    ['(c++)?', ['cpp']],
    ['数据库', ['chinese']],
    ['库', ['chinese']],
    ['订单用什么数据库？', ['chinese']],
    ['postgresql', ['chinese']],
    ['東京', ['japanese']],
    ['किताब', ['hindi']],
    ['pre-commit', ['hyphen']],
    ["o'brien CAFE", ['hyphen']],
    ['🚀', ['hyphen']],
    ['NOT', ['logic']],
    ['"this AND that', ['logic', 'c']],
    ['"connection reset"', ['phrase']],
    ['which connections were reset twice?', ['reset', 'phrase']],
    ['src/ledger.ts', ['tool']],
    ['econnrefused', ['coloured']],
    ['platypus', ['json']],
    ['naïve', ['json']],
    ['tapir', ['json']],
    ['newt', ['path']],
    ['*', []],
    ['', []],
  ]) {
    t.strictSame(
      hits(query).map(({ eventId }) => eventId),
      expected,
      query,
    );
  }
  t.match(
    hits('needle'),
    [{ text: /^…[a-z ]{1000,}needle[a-z ]{1000,6000}…$/ }],
    'a long event gives the part that matched',
  );
  t.match(
    searchView('ledger', hits('ledger'), 'UTC'),
    '"(Read: /src/ledger.ts)"',
    "a hit shows the tool's call",
  );
  property(t, 'any text is a query', { cases: [anyText], runs: 1000 }, (query) => void hits(query));

  t.test('an old match of a rare word is found beside a word that is everywhere', async (t) => {
    await memory.ingest(Array.from({ length: 10_001 }, () => message(2, 'ubiquitous')));
    await memory.index.catchUp();
    t.equal(hits('ubiquitous parser')[0].eventId, 'cpp');
  });
});

t.test('secrets', async (t) => {
  // Put together here, so that no scanner takes this file for a leak.
  const random = 'a1B2c3D4e5F6g7H8i9J0k1L2m3N4o5P6q7R8';
  const pem = (edge) => `-----${edge} RSA PRIVATE KEY-----`;
  for (const [text, expected] of [
    [`key sk-ant-api03-${random}.`, 'key [REDACTED].'],
    [`"line\\nsk-${random}"`, '"line\\n[REDACTED]"'],
    [`ghp_${random} AKIA${random.slice(0, 16).toUpperCase()}`, '[REDACTED] [REDACTED]'],
    [`-H 'Authorization: Bearer opaquetoken'`, `-H 'Authorization: Bearer [REDACTED]'`],
    [`use bearer ${random}`, 'use bearer [REDACTED]'],
    [`eyJ${random}.eyJ${random}.${random}`, '[REDACTED]'],
    [`a\n${pem('BEGIN')}\nProc-Type: 4,ENCRYPTED\n${random}\n${pem('END')}\nb`, 'a\n[REDACTED]\nb'],
    [`${pem('BEGIN')}\n${random}\n${random}…`, '[REDACTED]…'],
    ['postgres://shop:hunter2@db/shop', 'postgres://shop:[REDACTED]@db/shop'],
    [`AWS_SECRET_ACCESS_KEY=${random}/+`, 'AWS_SECRET_ACCESS_KEY=[REDACTED]'],
    [`{"apiKey": "${random}", "n": 1}`, '{"apiKey": "[REDACTED]", "n": 1}'],
    [`\x1b[32mghp_${random}\x1b[0m`, '[REDACTED]'],
    [`\x1b[01;31m\x1b[Kapi_key\x1b[m\x1b[K=${random}`, 'api_key=[REDACTED]'],
    [`@@ -1 +1 @@\n-ghp_${random}`, '@@ -1 +1 @@\n-[REDACTED]'],
    ['postgres://shop:p@ss1word@db/shop', 'postgres://shop:[REDACTED]@db/shop'],
    ['password: "Tr0ub4dor&3.x?z", n: 1', 'password: "[REDACTED]", n: 1'],
    ['password=hunter2000$x9', 'password=[REDACTED]'],
    [`'api_key' => '${random}', token := \`${random}\``, "'api_key' => '[REDACTED]', token := `[REDACTED]`"],
    [
      `BOT_TOKEN=123456789:${random} DB_PASS=a.${random} make`,
      'BOT_TOKEN=[REDACTED] DB_PASS=[REDACTED] make',
    ],
    [`SECRET_KEY_BASE=${random}`, 'SECRET_KEY_BASE=[REDACTED]'],
    [`deploy --auth-token ${random} --now`, 'deploy --auth-token [REDACTED] --now'],
    [`SG.${random}.${random} xai-${random}${random}`, '[REDACTED] [REDACTED]'],
  ]) {
    t.equal(maskSecrets(text), expected);
    t.equal(maskSecrets(expected), expected, 'and only once');
  }
  for (const text of [
    'a task-scheduler-with-a-very-long-name-2',
    'sk-learn-is-a-library-for-python',
    'the bearer of responsibilities',
    '\x1b[32mPASS\x1b[0m a-b.test.ts',
    'TOKEN=$S3_TOKEN_NAME password: "${DB2_PASSWORD}" --token <your-s3-token> --password --port=5432',
    'const token = parseToken2(input); password: required; max_tokens: 10000000',
    'secret = config2file.value at http://localhost:8080/a@b',
    'commit 9f2c1ab0d4e5f60718293a4b5c6d7e8f90123456',
  ]) {
    t.equal(maskSecrets(text), text);
  }
});

t.test('sentences leave out code, tables and the notes of a harness', async (t) => {
  const text =
    '# Plan\n1. Ask Dr. Lee, e.g. by mail. Then see v1.2!\n```js\na();\n```\n| a | b |\n<system-reminder>\nHush.\n</system-reminder>好。行！';
  t.strictSame(sentencesOf(text), ['Plan', 'Ask Dr. Lee, e.g. by mail.', 'Then see v1.2!', '好。', '行！']);
});

t.test('a summary is of whole sentences, and not of the log that was pasted with them', async (t) => {
  const outline = (text) =>
    extractSegment({ events: [message(1, text, { metadata: {} })], cite: () => 'grip' });
  for (const line of [
    '2025-12-31T09:12:01Z ERROR pool exhausted active=20 idle=0 waiting=143',
    '    at async getOrder (/app/src/orders.ts:88:18)',
    'psycopg2.OperationalError: remaining connection slots are reserved for superusers',
    "src/orders.ts(88,18): error TS2339: Property 'release' does not exist on type 'Pool'",
  ]) {
    t.equal(outline(`checkout is failing in prod\n\n${line}`).title, 'checkout is failing in prod', line);
  }
  for (const end of ['\n', '\r\n']) {
    t.equal(
      outline(`We need to choose a queue for sending the order confirmation${end}emails.`).summary,
      'We need to choose a queue for sending the order confirmation emails.',
    );
  }
  t.equal(
    outline('Fix [orders.ts](src/orders.ts#L88) and run[0](x).').summary,
    'Fix orders.ts and run[0](x).',
  );
});

const ENCODINGS = {
  utf8: (text) => Buffer.from(text),
  bom: (text) => Buffer.from(`\ufeff${text}`),
  utf16le: (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  utf16be: (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

property(
  t,
  'an export reads back the same, in any encoding, with any line ends, and in chunks of any size',
  {
    cases: [
      fc.array(anyText, { maxLength: 4 }),
      fc.constantFrom(...Object.values(ENCODINGS)),
      fc.constantFrom('\n', '\r\n', '\r'),
      fc.integer({ min: 1, max: 40 }),
    ],
  },
  async (texts, encode, end, size) => {
    const events = texts.map((text) => message(5, text, { metadata: { [text]: text } }));
    const bytes = encode([...events.map(exportLine), 'broken'].join(end));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size, (n + 1) * size),
    );
    const bad = [];
    assert.deepEqual(await collect(eventsIn(chunks, (number) => bad.push(number))), events);
    assert.deepEqual(bad, [events.length + 1]);
  },
);

t.test("Claude Code's notices are not the assistant's words", async (t) => {
  const line = { type: 'assistant', sessionId: 's', timestamp: '2026-01-30T10:00:00Z' };
  const lines = [
    { ...line, isApiErrorMessage: true, message: { content: 'API Error: 529' } },
    { ...line, message: { model: '<synthetic>', content: 'No response requested.' } },
    { ...line, message: { content: 'Done.' } },
  ];
  const file = Buffer.from(lines.map((line) => JSON.stringify(line)).join('\n'));
  t.strictSame(
    (await collect(eventsIn([file], t.fail))).map(({ text }) => text),
    ['Done.'],
  );
});

t.test('a line that is not UTF-8 or is too long costs only itself', async (t) => {
  const chunks = [
    Buffer.from('one\ncaf\xe9\n', 'latin1'),
    ...Array(65).fill(Buffer.alloc(2 ** 20, 'x')),
    Buffer.from('\nlast'),
  ];
  t.match(await collect(linesOf(chunks)), [
    'one',
    { message: 'not UTF-8' },
    { message: 'longer than 64 MiB' },
    'last',
  ]);
});

t.test('times are milliseconds, or dates in the zone of the table of contents', async (t) => {
  for (const [text, edge, expected] of [
    ['1738281600000', 'end', '2025-01-31T00:00:00.000Z'],
    [' 2026-01-30 ', 'start', '2026-01-29T23:00:00.000Z'],
    ['2026/1/30', 'end', '2026-01-30T22:59:59.999Z'],
    ['2026-02', 'end', '2026-02-28T22:59:59.999Z'],
    ['2026-07-01 9:30', 'end', '2026-07-01T07:30:00.000Z'],
    ['2026-07-01T09:30:00Z', 'start', '2026-07-01T09:30:00.000Z'],
    ['2026-07-01 09:30 -04:00', 'start', '2026-07-01T13:30:00.000Z'],
  ]) {
    t.equal(new Date(parseTime(text, 'Europe/Paris', edge)).toISOString(), expected, text);
  }
  t.equal(parseTime('Yesterday', 'UTC', 'end') % 86_400_000, 86_399_999);
  for (const text of ['01/02/2026', '2026-02-30', '', 'soon', '1.5', '2026-01-30 25:00'])
    t.throws(() => parseTime(text, 'UTC'), /is not a time/, text);
});

t.test('endpoints are URLs, addresses or ports', async (t) => {
  t.strictSame(['http://[::1]:50051/', ' HTTP://localhost:9 ', '127.0.0.1', '9999'].map(parseEndpoint), [
    '[::1]:50051',
    'localhost:9',
    '127.0.0.1:50051',
    'localhost:9999',
  ]);
  for (const text of ['', 'https://localhost:1', 'localhost:70000', 'a b'])
    t.throws(() => parseEndpoint(text), /is not an endpoint/, text);
});

t.test('the config file', async (t) => {
  const read = (contents, flags = {}) => {
    writeFileSync(lab.path('config.toml'), contents);
    const file = new ConfigFile(lab.path('config.toml'));
    return { ...resolveConfig(file, flags, { database: '/default' }), unused: file.unused };
  };
  const text = `DB-Path = "data"\r\ngrpc_port = "7"\r\ntimezone = "europe/paris"\r\nmask_secrets = "No"\r\ngrpc_host = "0.0.0.0"
    [Summarizer]\r\napi_base_url = "http://localhost:11434/"\r\nmodel = "small"\r\n[scheduler]\r\nhourly_rollup = "0  30 * * * *"`;
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    const model = { baseUrl: 'http://localhost:11434/v1', chatModel: 'small', apiKey: undefined };
    const expected = {
      dbPath: lab.path('data'),
      port: 7,
      timezone: 'Europe/Paris',
      maskSecrets: false,
      model,
      unused: ['grpc_host'],
    };
    t.hasStrict(read(encode(text)), { ...expected, schedules: { 'hourly-rollup': '0 30 * * * *' } }, name);
  }
  t.hasStrict(
    read('[summarizer]\nmodel = "gpt"'),
    { model: undefined, unused: ['summarizer.model'] },
    'no endpoint is assumed',
  );

  process.env.MEMCLOUD_MEMORY_GRPC_PORT = '8';
  t.strictSame(
    [read(text).port, read(text, { port: 9 }).port],
    [8, 9],
    'a flag beats a variable, which beats the file',
  );
  delete process.env.MEMCLOUD_MEMORY_GRPC_PORT;

  for (const [bad, complaint] of [
    ['timezone = Paris', /config\.toml, line 1: /],
    ['timezone = "Mars"', /config\.toml, timezone: "Mars" is not a time zone/],
    ['grpc_port = [1]', /Give it one value/],
    ['grpc_port = 1\ngrpc-port = 2', /set twice/],
    ['version = 2', /reads version 1 only/],
    ['[scheduler]\nhourly-rollup = "0 * * * *"', /has six fields/],
    ['[summarizer]\napi_base_url = "localhost:11434"', /Write it like http:/],
    ['[summarizer]\napi_base_url = "http://localhost"', /and no model/],
  ]) {
    t.throws(() => read(bad), complaint, bad);
  }
  t.throws(() => new ConfigFile(lab.path('absent.toml')), /there is no such file/);
});
