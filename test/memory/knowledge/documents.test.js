// Documents as people save them, by path and by URL.
import { once } from 'node:events';
import { truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { splitByLength } from '../../../src/memory/knowledge/rules/text-splitting.ts';
import { best } from '../../../src/memory/knowledge/search/ranking.ts';
import { Lab, MiB } from '../../support/nodes.js';
import { property } from '../../support/properties.js';
import { ADA, APOLLO, COFFEE, open, pdfOf, summariesOf } from './support.js';

const lab = Lab.of(t);
const { kb } = open(t);
let users = 0;

function saved(contents, name = 'a file.txt') {
  writeFileSync(lab.path(name), contents);
  return lab.path(name);
}
const read = async (resourceUrl, more) =>
  (await kb.memorize({ resourceUrl, user: { userId: ++users }, ...more })).items;
const outline = (items) =>
  items.map(({ sourceIds, extra, speaker, summary }) => [
    sourceIds.join(),
    extra.heading ?? speaker,
    summary,
  ]);

const NOTES = `---
owner: Zoë
---
# Lisbon

The café’s fee is €5, and the line that says so was
wrapped.

- Tram 28
- [x] Book the hotel

## Prices

| Item | Cost |
| ---- | ---- |
| Tart | 1.20 |

\`\`\`sh
# not a heading
\`\`\`

# Call home
`;

t.test('Markdown gives items with their lines and headings, however it was saved', async (t) => {
  const expected = [
    ['line:2', null, 'owner: Zoë'],
    ['line:6', 'Lisbon', 'The café’s fee is €5, and the line that says so was wrapped.'],
    ['line:9', 'Lisbon', 'Tram 28'],
    ['line:10', 'Lisbon', '[x] Book the hotel'],
    ['line:16', 'Lisbon > Prices', 'Item: Tart; Cost: 1.20'],
    ['line:18', 'Lisbon > Prices', '```sh\n# not a heading\n```'],
    ['line:22', null, 'Call home'],
  ];
  const forms = {
    'UTF-8': NOTES,
    'a BOM and CRLF': `\ufeff${NOTES.replaceAll('\n', '\r\n')}`,
    CR: NOTES.replaceAll('\n', '\r'),
    coloured: NOTES.replace('Tram', '\x1b[32mTram\x1b[0m'),
    decomposed: NOTES.normalize('NFD'),
    'UTF-16': Buffer.from(`\ufeff${NOTES}`, 'utf16le'),
    'UTF-16, big-endian': Buffer.from(NOTES, 'utf16le').swap16(),
    'Windows-1252': Buffer.from(NOTES.replace('’', '\x92').replace('€', '\x80'), 'latin1'),
  };
  for (const [form, contents] of Object.entries(forms))
    t.strictSame(outline(await read(saved(contents))), expected, form);
  t.strictSame(outline(await read(pathToFileURL(saved(NOTES)).href, { modality: 'Markdown' })), expected);
  const { items } = await kb.retrieve({ query: 'prices in Lisbon', where: { userId: users }, topK: 2 });
  t.match(summariesOf(items).join(), /Tart/, 'a heading finds what is under it');
  for (const mark of ['>', '- '])
    t.match((await read(saved(`${mark.repeat(20_000)}deep`))).at(-1).summary, /deep$/);
});

t.test('a document that has changed replaces what it said before', async (t) => {
  const { kb, known } = open(t);
  const memorize = (text, name) => kb.memorize({ resourceUrl: saved(text, name), user: ADA });
  const first = await memorize(`${COFFEE}\n\n${APOLLO}`);
  t.match(await memorize(`Bees need water.\n\nSo do we.\n\n${APOLLO}`), {
    resource: first.resource,
    items: { length: 2 },
  });
  t.strictSame(await known(), [APOLLO, 'Bees need water.', 'So do we.']);
  t.match((await kb.listItems({ where: ADA }))[0], { id: first.items[1].id, sourceIds: ['line:5'] });
});

t.test('a source is forgotten by the name that it was memorized by', async (t) => {
  const { kb, talk } = open(t);
  const path = saved(COFFEE);
  for (const resourceUrl of [relative('.', path), pathToFileURL(path).href]) {
    await kb.memorize({ resourceUrl, user: ADA });
    t.equal(await kb.forget({ resourceUrl, where: ADA }), 1);
  }
  await talk({ id: 7, text: APOLLO });
  t.equal(await kb.forget({ resourceUrl: 's3://bucket/key', where: ADA }), 0);
  t.equal(await kb.forget({ sourceIds: [7], where: ADA }), 1);
});

t.test('a PDF gives items with their pages, and one that cannot be read says why', async (t) => {
  const pages = [
    [
      ['Handbook', 24],
      ['The office opens at nine, and the recep-', 12, 30],
      ['tion desk at ten.'],
      ['Dogs are welcome.', 12, 30],
      ['1', 12, 600],
    ],
    [[APOLLO]],
  ];
  const japanese =
    '/Subtype/Type0/BaseFont/M/Encoding/90ms-RKSJ-H/DescendantFonts[<</Type/Font/Subtype/CIDFontType0/BaseFont/M/FontDescriptor<</FontName/M/Flags 4>>>>]';
  const locked = `/ID[(a)(a)]/Encrypt<</Filter/Standard/V 1/R 2/P -4/O(${'o'.repeat(32)})/U(${'u'.repeat(32)})>>`;
  const refusals = [
    [pdfOf([[]]), /has no text, and may be a scan/],
    [pdfOf(pages).subarray(0, 60), /damaged PDF/],
    [pdfOf(pages, { trailer: locked }), /has a password/],
    [pdfOf(pages, { font: japanese }), /CJK fonts/],
  ];
  t.strictSame(outline(await read(saved(pdfOf(pages)))), [
    ['page:1', 'Handbook', 'The office opens at nine, and the reception desk at ten.'],
    ['page:1', 'Handbook', 'Dogs are welcome.'],
    ['page:2', 'Handbook', APOLLO],
  ]);
  await Promise.all(
    refusals.map(([bytes, message]) =>
      t.rejects(kb.memorize({ bytes, user: ADA }), { code: 'BAD_REQUEST', message }),
    ),
  );
  t.notOk('pdfjsLib' in globalThis);
});

t.test('conversations are read from JSON, JSON Lines and lines of text', async (t) => {
  const messages = [
    { role: 'Ada', content: [{ type: 'text', text: COFFEE }] },
    { id: 7, speaker: 'Ben', text: 'Noted.', at: '2026-01-30' },
  ];
  const expected = [
    ['message:1', 'Ada', COFFEE],
    ['7', 'Ben', 'Noted.'],
  ];
  const lines = messages.map((message) => `${JSON.stringify(message)}\r\n\r\n`).join('');
  for (const text of [
    JSON.stringify(messages, null, 2),
    JSON.stringify({ messages }),
    lines,
    `// Exported\n${lines}`,
    `\`\`\`json\n${lines}\`\`\`\n`,
  ])
    t.strictSame(outline(await read(saved(text))), expected);
  t.strictSame(
    outline(await read(saved(`Ada: ${COFFEE}\nBen: Noted,\nthanks.`), { modality: 'conversation' })),
    [
      ['line:1', 'Ada', COFFEE],
      ['line:2', 'Ben', 'Noted,\nthanks.'],
    ],
  );
  await t.rejects(read(saved(JSON.stringify([{ text: null }, ...messages]))), { message: /\[0\].text/ });
  await t.rejects(read(saved(`${lines}{"text": `)), { message: /line 5 is not JSON/ });
  await t.rejects(read(saved(JSON.stringify(messages, null, 2).replace(/\n]$/, ',\n]'))), {
    message: /not valid JSON/,
  });
});

t.test("a chat's export may count seconds, and call tools without a word", async (t) => {
  const messages = [
    { role: 'user', content: COFFEE, timestamp: 1_700_000_000 },
    { role: 'assistant', tool_calls: [{ id: 'call' }] },
    { role: 'assistant', content: 'Noted.', timestamp: '1700000000.5' },
    { role: 'user', content: APOLLO, timestamp: 1_700_000_001_000 },
  ];
  t.strictSame(
    (await read(saved(JSON.stringify(messages)))).map(({ happenedAt }) => happenedAt),
    ['2023-11-14T22:13:20.000Z', '2023-11-14T22:13:20.500Z', '2023-11-14T22:13:21.000Z'],
  );
});

t.test('what cannot be read is refused with its cause', async (t) => {
  const huge = saved('', 'huge.txt');
  truncateSync(huge, 33 * MiB);
  await t.rejects(read(huge), { code: 'TOO_LARGE' });
  await t.rejects(read(lab.path('none.md')), {
    code: 'NOT_FOUND',
    message: /none.md: there is no such file/,
  });
  await t.rejects(read(lab.path('')), { message: /it is a folder/ });
  await t.rejects(read('s3://bucket/key'), { message: /this s3: URL/ });
  await t.rejects(read(saved('Words.'), { modality: 'image' }), { message: /not a PNG, JPEG/ });
  const russian = Buffer.from('cff0e8e2e5f2', 'hex');
  await t.rejects(read('file://folder/notes.md'), { code: 'BAD_REQUEST', message: /file:\/\/\/path/ });
  await t.rejects(read(saved(russian), { charset: 'russian' }), { message: /charset "russian"/ });
  t.throws(() => open(t, { path: `${saved('')}/k.db` }), { name: 'MemCloudError' });
  const refusals = [
    ['', /has no text/],
    ['PK\x03\x04', /office document.*Save it as PDF/],
    ['<!DOCTYPE html><p>Hi', /web page/],
    ['<?xml version="1.0"?>\n<!-- saved from url=(0014)about:internet -->\n<html>', /web page/],
    ['\x7fELF\x02\0\0\0', /not PDF, an image, or text/],
    [russian, /Save it as UTF-8/],
  ];
  for (const [contents, message] of refusals)
    await t.rejects(read(saved(contents)), { code: 'BAD_REQUEST', message });
  t.strictSame(summariesOf(await read(saved(russian), { charset: 'windows-1251' })), ['Привет']);
});

t.test('a document is read from a URL', async (t) => {
  const routes = {
    '/moved': (response) => response.writeHead(302, { location: '/notes' }).end(),
    '/notes': (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(COFFEE)),
    '/latin': (response) =>
      response
        .writeHead(200, { 'content-type': 'text/plain; charset=ISO-8859-2' })
        .end('\xa3\xf3d\xbc', 'latin1'),
    '/login': (response, { headers }) =>
      response.end(atob(headers.authorization.slice(6)).replace(':', ' and ')),
    '/huge': (response) => response.writeHead(200, { 'content-length': 33 * MiB }).write('a'),
    '/cut': (response) =>
      response.writeHead(200, { 'content-length': 100 }).write('Half', () => response.destroy()),
  };
  const server = createServer((request, response) =>
    (routes[request.url] ?? ((none) => none.writeHead(404).end()))(response, request),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  t.strictSame(summariesOf(await read(`http://${host}/moved`)), [COFFEE]);
  t.strictSame(summariesOf(await read(`http://${host}/latin`)), ['Łódź']);
  t.match(await kb.memorize({ resourceUrl: `http://ada:p%40ss@${host}/login`, user: ADA }), {
    resource: { url: `http://${host}/login` },
    items: [{ summary: 'ada and p@ss' }],
  });
  await t.rejects(read(`http://${host}/none?token=1`), { code: 'NOT_FOUND', message: /none answered 404/ });
  await t.rejects(read(`http://${host}/huge`), { code: 'TOO_LARGE' });
  await t.rejects(read(`http://${host}/cut`), { code: 'UNAVAILABLE', message: /cannot be read/ });
});

const bits = fc.constantFrom(
  'Word',
  'word',
  '. ',
  '? ',
  '\n',
  '\n- ',
  '\n| a |',
  '```',
  ' ',
  '。',
  '咖啡',
  '😀',
  'x'.repeat(70),
);
const texts = fc.array(bits, { maxLength: 80, size: 'max' }).map((parts) => parts.join(''));
property(
  t,
  'cutting text loses nothing but space',
  { cases: [texts, fc.integer({ min: 50, max: 120 })] },
  (text, length) => {
    const chunks = splitByLength(text, length);
    if (chunks.some((chunk) => chunk.length > length || !chunk.isWellFormed()))
      throw new Error('A chunk is too long, or broken.');
    if (chunks.join('').replace(/\s/g, '') !== text.replace(/\s/g, '')) throw new Error('Text is lost.');
  },
);

const scores = fc.array(fc.nat(9), { maxLength: 100, size: 'max' });
property(
  t,
  'the best scores are those that a full sort gives',
  { cases: [scores, fc.integer({ min: 1, max: 12 })] },
  (all, count) => {
    const sorted = [...all.keys()].filter((at) => all[at] > 0).sort((a, b) => all[b] - all[a] || b - a);
    if (String(best(Float32Array.from(all), count)) !== String(sorted.slice(0, count)))
      throw new Error('They differ.');
  },
);
