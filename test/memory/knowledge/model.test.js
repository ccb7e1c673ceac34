// The knowledge base with an OpenAI-compatible endpoint, which is a mock on loopback.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { Lab } from '../../support/nodes.js';
import { completion, failure, MockModel } from './mock-model.js';
import { ADA, APOLLO, BEN, COFFEE, everything, gate, open, said, summariesOf } from './support.js';

const lab = Lab.of(t);
const MEANINGS = [/coffee|caffeine/i, /Apollo|moonshot/i, /live|moved/i];
/** A vector of `size` numbers, which knows the synonyms above. */
const embedder = (size) => (text) =>
  Array.from({ length: size }, (_, at) => (MEANINGS[at]?.test(text) ? 1 : -0.05));

async function setUp(
  t,
  behaviour,
  models = { chatModel: 'small', embeddingModel: 'tiny' },
  path = ':memory:',
) {
  const model = await MockModel.start({ embed: embedder(40), ...behaviour });
  t.teardown(() => model.close());
  const llm = { baseUrl: model.baseUrl, apiKey: 'key-1', ...models };
  return { model, llm, ...open(t, { path, llm }) };
}

/** Has the model say this of the last new fact, and of the line that matches. */
const relating = (relation, pattern, merged) => (lines) => ({
  relations: [
    {
      fact: lines.length,
      other: lines.find(({ text }) => pattern.test(text))?.number ?? 99,
      relation,
      merged,
    },
  ],
});

t.test('the model extracts, categorizes and summarizes', async (t) => {
  const facts = [
    { text: 'Ada likes dark roast.', type: 'Profile', date: null, sources: ['1', 99] },
    { text: 'Apollo is due on 6 February.', type: 'deadline', date: '2026-02-06', sources: [2, 3] },
    { text: 'Made up.', type: 'event', sources: [] },
  ];
  const categorize = () => ({
    facts: [
      { fact: 1, categories: ['Food', 'drinks'] },
      { fact: 2, categories: ['nonsense'] },
    ],
  });
  const { kb, model, talk, category } = await setUp(t, { extract: () => ({ facts }), categorize });
  const turns = [COFFEE, APOLLO, 'Yes,\n[9] the sixth.'].map((text, at) =>
    said(`m${at}`, 'Ada', text, '2026-01-30'),
  );
  const { items } = await talk(...turns);
  t.strictSame(
    items.map(({ memoryType, happenedAt, sourceIds, categories }) => [
      memoryType,
      happenedAt.slice(0, 10),
      sourceIds,
      categories,
    ]),
    [
      ['profile', '2026-01-30', ['m0'], ['food']],
      ['knowledge', '2026-02-06', ['m1', 'm2'], ['work']],
    ],
  );
  t.strictSame(await kb.listItems({ where: ADA }), items);
  t.match(model.asked('extract'), [
    { model: 'small', key: 'Bearer key-1', response_format: { type: 'json_object' } },
  ]);
  t.match(
    model.asked('extract')[0].messages[1].content,
    /\n\[3\] \(Fri, 30 Jan 2026\) Ada: Yes, \[9\] the sixth.$/,
  );
  t.equal((await category('food')).summary, 'In short: Ada likes dark roast.');

  model.requests = [];
  t.strictSame([(await talk(...turns)).items, model.requests], [[], []], 'the same again asks nothing');
  await kb.memorize({ text: 'Ben is here.\n\nHello.', user: BEN });
  t.notMatch(JSON.stringify(model.asked('summarize')), /In short/, "no other scope's summary is shown");
});

t.test('the model merges facts, and a newer one supersedes what it contradicts', async (t) => {
  const { kb, model, talk, ask, known, category } = await setUp(t, {
    extract: (lines) => ({
      facts: lines.map(({ number, text }) => ({ text: text.replace(/^\(.*?\) /, ''), sources: [number] })),
    }),
  });
  const say = (id, text, at) => talk({ id, text, at });
  await say('1', 'Ada lives in Paris.', '2020-01-01');
  model.compare = relating('same', /Paris/);
  t.strictSame((await say('2', 'Ada is living in Paris.', '2020-02-01')).items, []);
  model.compare = relating('refines', /Paris/, 'Ada lives in Paris, by the canal.');
  t.match((await say('3', 'Ada lives by the canal.', '2021-01-01')).items, [{ sourceIds: ['1', '2', '3'] }]);
  model.compare = relating('contradicts', /Paris/);
  const { items, superseded } = await say('4', 'She moved to Berlin.', '2024-01-01');
  t.equal(superseded.length, 1);
  t.match(model.asked('summarize').at(-1).messages[1].content, /No longer true:\n.*by the canal.$/);
  model.compare = relating('contradicts', /Berlin/);
  t.match(
    (await say('5', 'Ada lives in Rome.', '2022-01-01')).items,
    [{ supersededBy: items[0].id }],
    'an older one does not',
  );

  t.strictSame(
    [await known(), await ask('Ada Paris live')],
    [['She moved to Berlin.'], ['She moved to Berlin.']],
  );
  t.strictSame(summariesOf(await kb.itemHistory({ id: items[0].id, where: ADA })), [
    'She moved to Berlin.',
    'Ada lives in Rome.',
    'Ada lives in Paris, by the canal.',
    'Ada lives in Paris.',
  ]);
  await kb.forget({ where: ADA, sourceIds: ['3', '4', '5'] });
  t.strictSame(
    [await known(), (await category('profile')).summary],
    [['Ada lives in Paris.'], '- Ada lives in Paris.'],
  );
});

t.test('a deleted fact leaves the summary at once, also one that is being written', async (t) => {
  const { kb, tell, category } = await setUp(t);
  const [[coffee], [apollo]] = [(await tell(COFFEE)).items, (await tell(APOLLO)).items];
  t.equal((await category('profile')).summary, `In short: ${COFFEE} ${APOLLO}`);
  await kb.deleteItem({ id: coffee.id, where: ADA });
  t.equal((await category('profile')).summary, `- ${APOLLO}`);
  t.strictSame(await kb.refresh({ where: ADA }), { embedded: 0, summarized: 1 });
  t.equal((await category('profile')).summary, `In short: ${APOLLO}`);

  const { step, reached, release } = gate();
  kb.insertStepAfter({ pipeline: 'memorize', targetStepId: 'persist_index', newStep: step });
  const held = tell('Bees need water.');
  await reached;
  await kb.updateItem({ id: apollo.id, where: ADA, summary: 'Nothing is due.' });
  release();
  await held;
  t.notMatch(JSON.stringify(await everything(kb, ADA, 'due')), /Apollo|roast/);
});

t.test('a fact from a paragraph that is gone goes, and what stood with it is read again', async (t) => {
  const extract = (lines) => ({
    facts: [{ text: lines.map(({ text }) => text).join(' '), sources: lines.map(({ number }) => number) }],
  });
  const { tell, known } = await setUp(t, { extract });
  await tell(`${COFFEE}\n\n${APOLLO}`, { resourceUrl: 'notes' });
  await tell(APOLLO, { resourceUrl: 'notes' });
  t.strictSame(await known(), [APOLLO]);
});

t.test('a source whose fact went with another source is read when it comes again', async (t) => {
  for (const relation of ['same', 'refines']) {
    const { kb, model, tell, known } = await setUp(t);
    const again = () => tell('The cat is black.', { resourceUrl: 'second' });
    await tell('The cat is Tom.', { resourceUrl: 'first' });
    model.compare = relating(relation, /Tom/, 'The cat Tom is black.');
    await again();
    await kb.forget({ where: ADA, resourceUrl: 'first' });
    await again();
    t.strictSame(await known(), ['The cat is black.']);
    await again();
    t.equal(model.asked('extract').length, 3, 'and only once');
  }
});

t.test('vectors join the ranking, survive reopening, and follow a change of size', async (t) => {
  const path = lab.path('vectors.db');
  const { kb, model, llm, tell } = await setUp(t, {}, { embeddingModel: 'tiny' }, path);
  await tell(Array.from({ length: 700 }, (_, at) => `Filler number ${at}.`).join('\n\n'));
  await tell(COFFEE);
  await tell(APOLLO);
  await kb.close();
  t.strictSame(await open(t, { path }).ask('caffeine'), []);

  model.requests = [];
  const again = open(t, { path, llm });
  t.strictSame([(await again.ask('caffeine'))[0], (await again.ask('moonshot'))[0]], [COFFEE, APOLLO]);
  t.strictSame(
    model.requests.map(({ input }) => input),
    [['caffeine'], ['moonshot']],
  );
  t.equal((await again.ask('filler 123'))[0], 'Filler number 123.', 'words still count');

  model.embed = embedder(70);
  t.match(await again.kb.retrieve({ query: 'coffee', where: ADA }), {
    items: [{ summary: COFFEE }],
    warnings: [/^702 items had no vector of tiny\/70/],
  });
  await again.tell('I moved house.');
  t.strictSame(await again.kb.refresh({ where: ADA }), { embedded: 702 - 128, summarized: 0 });
  t.match(await again.kb.retrieve({ query: 'caffeine', where: ADA }), {
    items: [{ summary: COFFEE }],
    warnings: { length: 0 },
  });

  const [{ id }] = (await again.kb.retrieve({ query: 'caffeine', where: ADA })).items;
  await again.kb.updateItem({ id, where: ADA, summary: 'Apollo has landed.' });
  t.match((await again.ask('moonshot', { topK: 2 })).join(), /landed/, 'a changed item has a new vector');

  model.script.embed = [failure(401)];
  t.match(await again.kb.retrieve({ query: 'Apollo', where: ADA }), {
    items: [{ summary: APOLLO }],
    warnings: [/answered 401/],
  });
});

t.test('embeddings are asked for within the limits of OpenAI, and of a smaller server', async (t) => {
  const { kb, model, tell } = await setUp(t, {}, { embeddingModel: 'tiny' });
  kb.configureStep({ pipeline: 'memorize', targetStepId: 'preprocess', config: { passageLength: 4000 } });
  await tell(Array.from({ length: 60 }, (_, at) => `${at} ${'€'.repeat(3500)}`).join('\n\n'));
  t.strictSame(
    model.requests.map(({ input }) => input.length),
    [50, 10],
  );
  Object.assign(model, { mostInputs: 32, requests: [] });
  await tell(Array.from({ length: 100 }, (_, at) => `Number ${at}.`).join('\n\n'));
  t.strictSame(
    model.requests.map(({ input }) => input.length),
    [100, 50, 25, 25, 25, 25],
  );
});

t.test(
  'a busy model is waited for, a malformed reply is asked for again, and a failure stores nothing',
  async (t) => {
    const { kb, model, tell, known, category } = await setUp(t);
    model.script = {
      embed: [failure(429, { 'retry-after': '1' })],
      extract: [completion('{"facts": [{"text": "Cut sh'), completion('{"facts": "none"}')],
      summarize: Array(3).fill(completion('No.')),
    };
    await tell(COFFEE);
    const [refused, repeated] = model.asked('embed');
    t.ok(repeated.at - refused.at >= 990, 'Retry-After is heeded');
    t.strictSame([await known(), (await category('profile')).summary], [[COFFEE], `- ${COFFEE}`]);

    const before = await everything(kb, ADA);
    const raw = (body) => (response) => response.end(body);
    const failures = [
      [{ extract: Array(3).fill(completion('Sorry?')) }, /reply is of no use/],
      [{ categorize: [failure(429, { 'retry-after': '3600' })] }, /answered 429/],
      [{ summarize: [failure(401)] }, /answered 401/],
      [{ embed: [raw('<html>')] }, /not a JSON list of vectors/],
      [{ embed: [raw('{"data": []}')] }, /0 vectors for 1 texts/],
    ];
    for (const [script, message] of failures) {
      model.script = script;
      await t.rejects(tell(APOLLO), { name: 'MemCloudError', message });
    }
    t.strictSame(await everything(kb, ADA), before);

    model.script = { extract: [() => kb.close()] };
    await t.rejects(tell(APOLLO), { code: 'NOT_RUNNING' });
  },
);

t.test('an image is a resource with a vision model, and is refused without one', async (t) => {
  const resourceUrl = lab.path('photo.dat');
  writeFileSync(resourceUrl, '\x89PNG\r\n\x1a\n', 'latin1');
  const [blind, { kb, model, ask }] = [await setUp(t), await setUp(t, {}, { visionModel: 'eyes' })];
  for (const each of [blind.kb, open(t).kb])
    await t.rejects(each.memorize({ resourceUrl, user: ADA }), {
      code: 'BAD_REQUEST',
      message: /is an image.*visionModel/,
    });
  t.match(await kb.memorize({ resourceUrl, modality: 'image', user: ADA }), {
    resource: { modality: 'image', url: resourceUrl },
  });
  await kb.memorize({ resourceUrl, user: ADA });
  t.strictSame(await ask('bicycle'), ['A red bicycle leans on a wall.']);
  t.strictSame(
    model.requests.map(({ model, messages }) => [model, messages[1].content]),
    [['eyes', [{ type: 'image_url', image_url: { url: 'data:image/png;base64,iVBORw0KGgo=' } }]]],
  );
});
