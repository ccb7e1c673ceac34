// The knowledge base with no model: what it stores, finds, keeps apart and deletes.
import { statSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { KnowledgeBase } from 'memcloud/memory';
import t from 'tap';
import { Lab } from '../../support/nodes.js';
import { property } from '../../support/properties.js';
import { ADA, APOLLO, BEN, COFFEE, everything, onDisk, open, said, summariesOf } from './support.js';

const lab = Lab.of(t);

t.test(
  'coffee and a project land in different categories, and a question on one does not lead with the other',
  async (t) => {
    const ways = {
      'two texts': [{ text: COFFEE }, { text: APOLLO }],
      'one text': [{ text: `${COFFEE} ${APOLLO}` }],
      'two messages': [{ messages: [said('1', 'user', COFFEE), said('2', 'user', APOLLO)] }],
      'one message': [{ messages: [said('1', 'user', `${COFFEE} ${APOLLO}`)] }],
    };
    const questions = {
      [COFFEE]: ['How do I take my coffee?', 'When do I drink coffee?', 'What does the user like to drink?'],
      [APOLLO]: ['What is the status?', 'When is Apollo due?', 'Any deadlines at work?'],
    };
    for (const [way, requests] of Object.entries(ways)) {
      const { kb } = open(t);
      for (const request of requests) await kb.memorize({ ...request, user: ADA });
      t.strictSame(
        (await kb.listItems({ where: ADA })).map((item) => [item.summary, item.memoryType, item.categories]),
        [
          [COFFEE, 'profile', ['food', 'preferences']],
          [APOLLO, 'event', ['work']],
        ],
        way,
      );
      for (const [fact, queries] of Object.entries(questions))
        for (const query of queries) {
          const { categories, items, resources } = await kb.retrieve({ query, where: ADA });
          t.equal(items[0].summary, fact, query);
          t.ok(items[0].categories.includes(categories[0].name));
          t.equal(categories[0].summary.includes(fact), true);
          t.equal(resources[0].id, items[0].resourceId);
        }
    }
  },
);

t.test("a conversation's shape ranks its turns", async (t) => {
  const { kb, talk, ask } = open(t);
  const [may, june] = ['2025-05-08T10:00:00Z', new Date('2025-06-20T10:00:00Z')];
  await talk(
    said('a1', 'Ada', 'The weather has turned at last.', may),
    said('b1', 'Ben', 'Do you still swim?', may),
  );
  await talk(
    said('a2', 'Ada', 'Twice a week, at the lido.', may),
    said('b2', 'Ben', 'I bought a kayak.', may),
  );
  await talk(
    said('a3', 'Ada', 'I bought a kayak.', june),
    said('b3', 'Ben', 'I bought a tent.', june.getTime()),
  );

  const { items } = await kb.retrieve({ query: 'Does Ada swim?', where: ADA, topK: 1 });
  t.match(
    items,
    [{ sourceIds: ['a2'], speaker: 'Ada', happenedAt: '2025-05-08T10:00:00.000Z' }],
    'an answer, from a later call',
  );
  const first = async (query) => (await kb.retrieve({ query, where: ADA })).items[0].sourceIds[0];
  t.equal(await first('Does Ben have a kayak?'), 'b2', 'the speaker');
  t.equal(await first("What about Ada's kayak?"), 'a3');
  t.equal(await first('What did Ben buy in May 2025?'), 'b2', 'a month');
  t.equal(await first('What did Ben buy on 20 June?'), 'b3', 'a day of any year');
  t.equal(await first('What did Ben buy between May 1 and May 20, 2025?'), 'b2');
  t.notMatch((await ask('tent')).join(), /lido/, 'neighbours end with their conversation');
  t.strictSame(await ask('zeppelin'), []);
  t.equal((await ask('What did Ada say?')).length, 3);
});

t.test('memorizing the same thing twice adds nothing', async (t) => {
  const { kb, tell, talk, known } = open(t);
  const turns = [said('1', 'Ada', COFFEE, 0), said('2', 'Ben', 'Yes.', 1), said('3', 'Ada', 'Yes.', 2)];
  const [document, conversation] = [await tell(APOLLO), await talk(...turns)];
  const before = await everything(kb, ADA, 'coffee');
  t.match(await tell(`\ufeff${APOLLO}\r\n`), { resource: document.resource, items: { length: 0 } });
  t.match(await talk(...turns), { resource: conversation.resource, items: { length: 0 } });
  t.match(await talk(turns[0]), { resource: conversation.resource, items: { length: 0 } });
  t.strictSame(await everything(kb, ADA, 'coffee'), before);
  t.strictSame(
    [...document.items, ...conversation.items],
    before.items,
    'memorize gives the items as they are stored',
  );

  const longer = await talk(...turns, said('4', 'Ada', COFFEE.toUpperCase(), 3), said('5', 'Ben', 'Yes.', 4));
  t.strictSame(summariesOf(longer.items), ['Yes.'], 'a longer conversation adds what is new');
  t.strictSame((await kb.listItems({ where: ADA }))[1].sourceIds, ['1', '4'], 'a repeat adds its source');

  await Promise.all(Array.from({ length: 10 }, (_, at) => talk(said(at % 3, 'Ada', 'I keep bees.'))));
  t.strictSame(
    (await known()).filter((text) => /bees/.test(text)),
    ['I keep bees.'],
    'also at the same time',
  );
});

t.test('a newer statement supersedes the one that it contradicts, and the history stays', async (t) => {
  const { kb, tell, talk, ask, known, category } = open(t);
  const [paris] = (await talk(said('1', 'Ada', 'I live in Paris.', '2020-01-01'))).items;
  const { items, superseded } = await talk(said('2', 'Ada', 'I now live in Berlin.', '2024-01-01'));
  await talk(
    said('3', 'Ada', 'I live in Rome.', '2022-01-01'),
    said('4', 'Ben', 'I live in Oslo.', '2025-01-01'),
  );
  t.strictSame(superseded, [paris.id]);
  t.strictSame(await ask('Where does Ada live?'), ['I now live in Berlin.', 'I live in Oslo.']);
  t.match(await category('profile'), {
    itemCount: 2,
    summary: /^- Ada: I now live in Berlin.\n- Ben: I live in Oslo.$/,
  });
  t.strictSame(summariesOf(await kb.itemHistory({ id: items[0].id, where: ADA })), [
    'I now live in Berlin.',
    'I live in Rome.',
    'I live in Paris.',
  ]);

  for (const text of ['I like tea.', 'I love tea!', 'I like jam.', "I don't like tea any more.", APOLLO])
    await tell(text);
  await tell('Project Apollo is now due on Monday.');
  await tell('I work at night.');
  await tell('I work at Initech and I like it.');
  await Promise.all(['Initrode', 'Globex', 'Hooli'].map((name) => tell(`I work for ${name}.`)));
  t.match(
    (await known()).slice(2).join(' '),
    /^I like jam. I don't like tea any more. Project Apollo is now due on Monday. I work at night. I work at Initech and I like it. I work for \w+\.$/,
  );
});

t.test('items are made, changed, listed and deleted by hand', async (t) => {
  const { kb, tell, ask, known, category } = open(t);
  const fields = {
    summary: 'Reads Greek',
    memoryType: 'skill',
    happenedAt: '1969-07-20',
    extra: { level: 2 },
  };
  const item = await kb.createItem({ ...fields, categories: ['Learning', 'hobbies'], user: ADA });
  t.hasStrict(item, { ...fields, happenedAt: '1969-07-20T00:00:00.000Z', resourceId: null, user: ADA });
  t.strictSame([item.categories, item.sourceIds], [['hobbies', 'learning'], []]);
  t.strictSame(await ask('greek'), ['Reads Greek']);

  const changed = await kb.updateItem({
    id: item.id,
    where: ADA,
    summary: 'Reads Latin',
    categories: ['learning'],
  });
  t.hasStrict(changed, { id: item.id, memoryType: 'skill', extra: { level: 2 } });
  t.strictSame([await ask('greek'), await ask('latin')], [[], ['Reads Latin']]);
  t.strictSame(
    [(await category('hobbies')).summary, (await category('learning')).summary],
    ['', '- Reads Latin'],
  );

  await tell(`${COFFEE} ${APOLLO}`);
  t.strictSame(await known({ category: 'Work' }), [APOLLO]);
  t.strictSame(await known({ memoryType: 'profile' }), [COFFEE]);
  t.strictSame(await known({ after: item.id, limit: 1 }), [COFFEE]);
  await t.rejects(known({ category: 'wrok' }), {
    code: 'BAD_REQUEST',
    message: /no category "wrok".*"work"/,
  });
  await kb.deleteItem({ id: item.id, where: ADA });
  await t.rejects(kb.deleteItem({ id: item.id, where: ADA }), { code: 'NOT_FOUND' });
});

t.test('categories can be replaced, and those with items outlast that', async (t) => {
  const path = lab.path('categories.db');
  await open(t, { path }).tell(APOLLO);
  const categories = [
    { name: 'Coffee Preferences', description: 'Details about what the user drinks' },
    { name: 'Cellar', keywords: ['pinot noir', '葡萄酒'] },
  ];
  const { kb, tell } = open(t, { path, categories });
  for (const text of [COFFEE, 'Two cases of Pinot Noir', 'Film noir details', '我买了葡萄酒'])
    await tell(text);
  t.strictSame(
    (await kb.listCategories({ where: ADA })).map(({ name, itemCount }) => `${name} ${itemCount}`),
    ['Coffee Preferences 1', 'Cellar 2', 'other 1', 'work 1'],
  );
  t.throws(() => open(t, { categories: [{ name: 'a b' }, { name: 'A_b' }] }), /"A_b" is given twice/);
});

t.test('nothing crosses a scope', async (t) => {
  const { kb } = open(t, { scopeFields: ['agentId'] });
  const mine = { ...ADA, agentId: 1 };
  const { items } = await kb.memorize({ text: `${COFFEE} ${APOLLO}`, user: mine });
  const before = await everything(kb, { agentId: '1', ...ADA }, 'dark coffee Apollo');
  t.equal(before.retrieved.items.length, 2);
  for (const where of [
    { ...ADA, agentId: 2 },
    { ...BEN, agentId: 1 },
    { userId: 'ADA', agentId: 1 },
    { userId: "' OR 1 --", agentId: '%' },
  ]) {
    t.notMatch(JSON.stringify(await everything(kb, where, 'coffee Apollo')), /roast|Apollo/);
    for (const method of ['deleteItem', 'updateItem', 'itemHistory'])
      await t.rejects(kb[method]({ id: items[0].id, where }), { code: 'NOT_FOUND' });
    t.equal((await kb.memorize({ text: COFFEE, user: where })).items.length, 1);
    t.strictSame(await everything(kb, mine, 'dark coffee Apollo'), before, 'not even in the scores');
    await kb.forget({ where, resourceId: items[0].resourceId });
    await kb.clear({ where });
  }
  t.strictSame(await everything(kb, mine, 'dark coffee Apollo'), before);
  t.strictSame(await kb.listScopes(), [{ agentId: '1', userId: 'ada' }]);

  const mistakes = [
    [undefined, /where must say whose/],
    [{}, /where.agentId is undefined/],
    [ADA, /where.agentId is undefined/],
    [{ ...mine, userId: undefined }, /where.userId is undefined/],
    [{ ...mine, userId: '' }, /where.userId is not valid/],
    [{ ...mine, userId: ['ada'] }, /where.userId is not valid/],
    [{ ...mine, user_id: 'ada' }, /unknown field "user_id"/],
  ];
  for (const [where, message] of mistakes) {
    for (const method of ['clear', 'listItems', 'listCategories', 'listResources', 'refresh'])
      await t.rejects(kb[method]({ where }), { code: 'BAD_REQUEST', message });
    await t.rejects(kb.retrieve({ query: 'coffee', where }), { message });
  }
  await t.rejects(kb.clear(), { message: /where must say whose/ });
  await t.rejects(kb.memorize({ text: 'x' }), { message: /user must say whose/ });
  await t.rejects(kb.forget({ where: mine }), { message: /Say what to forget/ });
  await t.rejects(kb.forget({ where: mine, before: Date.now(), resourceId: undefined }), {
    message: /resourceId/,
  });
});

t.test('what is deleted is gone from every path, and from the file', async (t) => {
  const ways = {
    deleteItem: (kb, id) => kb.deleteItem({ id, where: ADA }),
    updateItem: (kb, id) => kb.updateItem({ id, where: ADA, summary: 'I love tea.' }),
    forget: (kb) => kb.forget({ where: ADA, sourceIds: ['1'] }),
    clear: (kb) => kb.clear({ where: ADA }),
  };
  for (const [way, remove] of Object.entries(ways)) {
    const path = lab.path(`${way}.db`);
    const [{ kb, talk }, other] = [open(t, { path }), open(t, { path })];
    const { items } = await talk(said('1', 'Ada', 'I love quokka coffee.'), said('2', 'Ada', APOLLO));
    t.match(await other.ask('coffee'), [/quokka/]);
    t.ok(onDisk(path).includes('quokka'));
    await remove(kb, items[0].id);
    for (const each of [kb, other.kb])
      t.notMatch(JSON.stringify(await everything(each, ADA, 'quokka coffee Apollo')), /quokka/, way);
    t.notOk(onDisk(path).includes('quokka'), way);
    t.equal((await other.known()).includes(APOLLO), way !== 'clear');
  }
});

t.test('what a document no longer says leaves the file', async (t) => {
  const path = lab.path('edited.db');
  const { tell } = open(t, { path });
  await tell('The password is quokka.', { resourceUrl: 'notes' });
  await tell(APOLLO, { resourceUrl: 'notes' });
  t.notOk(/quokka/.test(onDisk(path)));
});

t.test('many items leave the file as a few do, and the others are still found', async (t) => {
  const path = lab.path('many.db');
  const { kb, tell, ask } = open(t, { path });
  await tell(COFFEE);
  await kb.memorize({
    text: Array.from({ length: 1100 }, (_, at) => `Quokka ${at}.`).join('\n\n'),
    user: BEN,
  });
  await kb.clear({ where: BEN });
  t.notOk(/quokka/i.test(onDisk(path)));
  t.strictSame(await ask('coffee'), [COFFEE]);
  await kb.clear({ where: ADA });
  t.notOk(/roast/.test(onDisk(path)));
});

t.test('forgetting a source leaves things as if it had never been', async (t) => {
  const { kb, talk, ask, known } = open(t);
  const forget = (filter) => kb.forget({ where: ADA, ...filter });
  await kb.createItem({ summary: 'Bees need water.', user: ADA });
  await talk({ id: 'bees', text: 'Bees need water.' });
  await talk(said('1', 'Ada', COFFEE, 1000), said('2', 'Ada', 'I live in Paris.', 2000));
  const { resource } = await talk(
    said('3', 'Ada', COFFEE, 3000),
    said('4', 'Ada', 'I live in Berlin.', 4000),
  );
  t.equal(await forget({ sourceIds: ['bees'] }), 0, 'an item that was made by hand stays');
  t.equal(await forget({ before: 2000 }), 0, 'so does one that was said again');
  t.equal(await forget({ resourceId: resource.id }), 2);
  t.strictSame(await known(), ['Bees need water.', 'I live in Paris.']);
  t.strictSame(await ask('Paris'), ['I live in Paris.']);
  t.equal((await kb.listResources({ where: ADA })).length, 1);

  const [rome] = (await talk(said('5', 'Ada', 'I live in Rome.'))).items;
  await kb.deleteItem({ id: rome.id, where: ADA });
  t.strictSame(
    await known({ includeSuperseded: true }),
    ['Bees need water.'],
    'deleteItem takes the history too',
  );
  t.equal((await talk(said('5', 'Ada', 'I live in Rome.'))).items.length, 1);
});

t.test('what two sources say stays until both have dropped it', async (t) => {
  const { kb, tell, known } = open(t);
  const forget = (resourceUrl) => kb.forget({ where: ADA, resourceUrl });
  await tell(APOLLO, { resourceUrl: 'notes' });
  t.match(await tell(APOLLO, { resourceUrl: 'copy' }), { resource: { url: 'copy' }, items: { length: 0 } });
  await tell(COFFEE, { resourceUrl: 'notes' });
  t.strictSame(await known(), [APOLLO, COFFEE], 'a copy outlasts a change to the original');
  await tell(COFFEE);
  t.strictSame([await forget('copy'), await forget('notes'), await known()], [1, 0, [COFFEE]]);

  await kb.clear({ where: ADA });
  for (const name of ['monday', 'tuesday'])
    await kb.memorize({ messages: [{ text: COFFEE }, { text: name }], resourceUrl: name, user: ADA });
  await forget('monday');
  t.strictSame(await known(), [COFFEE, 'tuesday'], 'conversations that begin alike');
});

t.test('the file is private, has a version, and outlasts closing', async (t) => {
  const folder = lab.path('deep/er');
  const { kb, tell } = open(t, { path: `${folder}/` });
  await tell(COFFEE);
  await kb.close();
  await t.rejects(tell(APOLLO), { code: 'NOT_RUNNING' });
  t.strictSame(await open(t, { path: folder }).ask('coffee'), [COFFEE]);
  t.equal(statSync(`${folder}/knowledge.db`).mode & 0o777, 0o600);

  const later = new Sqlite(lab.path('later.db'));
  later.pragma('user_version = 99');
  later.close();
  t.throws(() => new KnowledgeBase({ path: later.name }), /written by a later MemCloud/);
});

t.test('a mistake in a request is named', async (t) => {
  const { kb } = open(t);
  const mistakes = [
    [{}, /one of messages, text, bytes and resourceUrl/],
    [{ text: 'a', messages: [] }, /one of messages, text/],
    [{ txt: 'a' }, /"txt"/],
    [{ text: ' \n' }, /has no text/],
    [{ messages: [{ text: 'a' }, { content: 'b' }] }, /messages\[1\].text/],
    [{ messages: [{ text: 'a', at: '01/02/2026' }] }, /messages\[0\].at: "01\/02\/2026" is not a time/],
    [{ messages: [{ text: 'a', at: new Date(NaN) }] }, /not a time/],
    [{ text: 'a', at: '20260130' }, /could be several times/],
    [{ text: 'a', modality: 'video' }, /modality.*"conversation"/],
  ];
  for (const [request, message] of mistakes)
    await t.rejects(kb.memorize({ ...request, user: ADA }), { code: 'BAD_REQUEST', message });
  await t.rejects(kb.memorize({ text: 'a'.repeat(5e6), user: ADA }), { code: 'TOO_LARGE' });
  await t.rejects(kb.retrieve({ query: 'a', topK: 0, where: ADA }), { message: /topK/ });
  await t.rejects(kb.createItem({ summary: 'a', extra: { n: 1n }, user: ADA }), { message: /extra/ });
  t.strictSame(await kb.listScopes(), []);
});

const { kb } = open(t);
const odd = fc.constantFrom(
  '"',
  'AND',
  'NEAR(',
  '*',
  'C++',
  '-',
  '咖啡',
  '\0',
  'May 99',
  'in 1999',
  '\ud800',
  '999999 years ago',
);
const anyText = fc
  .array(fc.oneof(odd, fc.string({ unit: 'grapheme' })))
  .map((parts) => `${parts.join(' ')} zebra`);
property(t, 'any text can be memorized and asked for', { cases: [anyText], runs: 100 }, async (text) => {
  await kb.memorize({ messages: [{ text, at: 0 }], user: ADA });
  await kb.retrieve({ query: text, where: ADA });
  if ((await kb.retrieve({ query: 'zebra', where: ADA })).items.length === 0)
    throw new Error('It is not found.');
  await kb.clear({ where: ADA });
});
