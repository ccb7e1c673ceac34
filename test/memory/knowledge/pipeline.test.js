import t from 'tap';
import { ADA, APOLLO, COFFEE, everything, gate, open, summariesOf } from './support.js';

const STEPS = [
  'ingest_resource',
  'preprocess',
  'extract_items',
  'dedupe_merge',
  'categorize_items',
  'persist_index',
  'build_response',
];
const at = (targetStepId, more) => ({ pipeline: 'memorize', targetStepId, ...more });
const stepsOf = (kb) =>
  kb
    .revisions({ pipeline: 'memorize' })
    .at(-1)
    .steps.map(({ id }) => id);

t.test('a logging step goes in before categorize_items', async (t) => {
  const { kb, tell } = open(t);
  t.strictSame(stepsOf(kb), STEPS);
  const log = [];
  const run = async (state, context) => {
    log.push(`${context.stepId} of ${context.revision}: ${state.resource.id} ${state.items[0].categories}`);
    return state;
  };
  const newStep = { id: 'custom_logger', requires: ['resource'], produces: [], run };
  t.equal(kb.insertStepBefore(at('categorize_items', { newStep })), 2);
  const { resource, items } = await tell(APOLLO);
  t.strictSame(log, [`custom_logger of 2: ${resource.id} undefined`]);
  t.strictSame(items[0].categories, ['work']);
  t.strictSame(stepsOf(kb), STEPS.toSpliced(4, 0, 'custom_logger'));
});

t.test('steps are inserted, replaced, removed and configured, and each change has its effect', async (t) => {
  const { kb, tell, ask, known } = open(t);
  const redact = ({ items }, { config }) =>
    items.forEach((item) => (item.summary = item.summary.replace(/\d+/g, config.mask)));
  kb.insertStepAfter(at('extract_items', { newStep: { id: 'redact', config: { mask: '#' }, run: redact } }));
  await tell('The door code is 4711.');
  kb.configureStep(at('redact', { config: { mask: '?' } }));
  await tell('The safe code is 1234.');
  t.strictSame(await known(), ['The door code is #.', 'The safe code is ?.']);

  kb.configureStep(at('categorize_items', { config: { maxCategories: 1 } }));
  t.strictSame((await tell(COFFEE)).items[0].categories, ['food']);
  kb.removeStep(at('categorize_items'));
  const shout = (state) => ({
    ...state,
    items: state.passages.map(({ text }) => ({ summary: text.toUpperCase() })),
  });
  t.equal(
    kb.replaceStep(at('extract_items', { newStep: { id: 'shout', produces: ['items'], run: shout } })),
    6,
  );
  t.match((await tell(APOLLO)).items, [
    { summary: APOLLO.toUpperCase(), categories: ['other'], sourceIds: ['line:1'] },
  ]);
  t.strictSame(
    kb
      .revisions({ pipeline: 'memorize' })
      .map(({ change }) => change)
      .slice(1, 3),
    ['insert "redact" after "extract_items"', 'configure "redact"'],
  );
  t.strictSame(kb.revisions({ pipeline: 'memorize' })[1].steps[3].config, { mask: '#' });

  const newStep = {
    id: 'translate',
    requires: ['query'],
    run: (state) => ({ ...state, query: state.query.replace('Tür', 'door') }),
  };
  t.equal(kb.insertStepBefore({ pipeline: 'retrieve', targetStepId: 'embed_query', newStep }), 2);
  t.strictSame(await ask('Tür'), ['The door code is #.']);
});

t.test('a refused change names the step and the keys, and changes nothing', async (t) => {
  const { kb, tell } = open(t);
  const before = kb.revisions({ pipeline: 'memorize' });
  const run = () => t.fail('A refused step has run.');
  const refusals = [
    [
      'insertStepBefore',
      at('preprocess', { newStep: { id: 'early', requires: ['items', 'resource', 'mood'], run } }),
      /step "early" requires "items", "mood", which/,
    ],
    ['removeStep', at('extract_items'), /step "dedupe_merge" requires "items"/],
    [
      'replaceStep',
      at('preprocess', { newStep: { id: 'idle', run } }),
      /step "extract_items" requires "passages"/,
    ],
    ['removeStep', at('build_response'), /no step would produce "response"/],
    [
      'insertStepAfter',
      at('preprocess', { newStep: { id: 'preprocess', run } }),
      /a step "preprocess" already/,
    ],
    [
      'insertStepAfter',
      at('nowhere', { newStep: { id: 'lost', run } }),
      /no step "nowhere". Its steps are "ingest_resource"/,
    ],
    ['insertStepAfter', at('preprocess', { newStep: { id: 'lazy' } }), /newStep.run: It must be a function/],
    [
      'configureStep',
      at('preprocess', { config: { passageLength: 'long' } }),
      /step "preprocess".*passageLength/,
    ],
    ['configureStep', at('preprocess', { config: { colour: 1 } }), /"colour"/],
    ['removeStep', { pipeline: 'forget', targetStepId: 'x' }, /"memorize"\|"retrieve"/],
  ];
  for (const [method, change, message] of refusals)
    t.throws(() => kb[method](change), { code: 'BAD_REQUEST', message });
  t.strictSame(kb.revisions({ pipeline: 'memorize' }), before);
  t.equal((await tell(COFFEE)).items.length, 1);
});

t.test('a step that drops a given key fails the run, which names the key', async (t) => {
  const keys = { memorize: ['user', 'began'], retrieve: ['where', 'topK', 'warnings'] };
  for (const [pipeline, targetStepId] of [
    ['memorize', 'preprocess'],
    ['retrieve', 'recall_items'],
  ])
    for (const key of keys[pipeline]) {
      const { kb, tell, ask } = open(t);
      const run = (state) => ({ ...state, [key]: undefined });
      kb.insertStepBefore({ pipeline, targetStepId, newStep: { id: 'careless', run } });
      await t.rejects((pipeline === 'memorize' ? tell : ask)(COFFEE), {
        message: new RegExp(`dropped .*"${key}"`),
      });
    }
});

t.test('a run in progress keeps its revision, and holds up no other', async (t) => {
  const { kb, tell } = open(t);
  const { step, reached, release } = gate();
  kb.insertStepAfter(at('preprocess', { newStep: step }));
  const held = tell(APOLLO);
  await reached;
  kb.removeStep(at('categorize_items'));
  t.strictSame((await tell(COFFEE)).items[0].categories, ['other']);
  release();
  t.strictSame((await held).items[0].categories, ['work']);
});

t.test('hooks run before a step, after it, and on its error', async (t) => {
  const { kb, tell } = open(t);
  let calls = [];
  const unhook = kb.addHooks({
    pipeline: 'memorize',
    before: async (state, { stepId }) => calls.push(`before ${stepId} ${'resource' in state}`),
    after: (state, { stepId }) => calls.push(`after ${stepId} ${'resource' in state}`),
    error(error, _, { stepId }) {
      calls.push(`error ${stepId} ${error.code}`);
      throw new Error('This must not hide the first.');
    },
  });
  await tell(COFFEE);
  t.strictSame(
    calls,
    STEPS.flatMap((id, index) => [`before ${id} ${index > 0}`, `after ${id} true`]),
  );
  calls = [];
  await t.rejects(tell(' '), { message: /has no text/ });
  unhook();
  await tell(APOLLO);
  t.strictSame(calls, ['before ingest_resource false', 'error ingest_resource BAD_REQUEST']);
});

t.test('a failed run stores nothing, wherever it fails', async (t) => {
  const { kb, tell, known } = open(t);
  await tell('I live in Paris.');
  const before = await everything(kb, ADA, 'live');
  const fail = () => {
    throw new RangeError('No.');
  };
  const failures = [
    ...STEPS.map((id) => [id, { run: fail }, RangeError]),
    ['build_response', { run: (_, { onCommit }) => onCommit(fail) }, RangeError],
    [
      'build_response',
      { produces: ['mood'], run() {} },
      { message: /Step "bad" ended without what it produces: "mood"/ },
    ],
    [
      'preprocess',
      { run: () => ({}) },
      { message: /dropped what step "extract_items" requires: "passages"/ },
    ],
    ['preprocess', { run: () => 7 }, { message: /Step "bad" returned a number/ }],
    [
      'categorize_items',
      { run: ({ items }) => void (items[0].summary = 5) },
      { message: /items, \[0\].summary/ },
    ],
  ];
  for (const [id, step, expected] of failures) {
    kb.insertStepAfter(at(id, { newStep: { id: 'bad', ...step } }));
    await t.rejects(tell('I live in Berlin.'), expected, `after ${id}`);
    kb.removeStep(at('bad'));
  }
  const { step, reached, release } = gate();
  kb.insertStepAfter(at('build_response', { newStep: step }));
  const stop = new AbortController();
  const aborted = tell('I live in Berlin.', { signal: stop.signal });
  await reached;
  t.strictSame(await everything(kb, ADA, 'live'), before, 'nothing shows before the run has ended');
  stop.abort();
  release();
  await t.rejects(aborted, { name: 'AbortError' });
  t.strictSame(await everything(kb, ADA, 'live'), before);
  await tell('I live in Berlin.');
  t.strictSame(await known(), ['I live in Berlin.']);
});

t.test('a run starts again when what it built on has changed', async (t) => {
  const { kb, tell, known } = open(t);
  const [{ id }] = (await tell(COFFEE)).items;
  const { step, reached, release } = gate();
  kb.insertStepAfter(at('persist_index', { newStep: step }));
  const repeat = tell(COFFEE.toLowerCase());
  await reached;
  await kb.deleteItem({ id, where: ADA });
  release();
  t.strictSame(summariesOf((await repeat).items), [COFFEE.toLowerCase()]);
  t.strictSame(await known(), [COFFEE.toLowerCase()]);
});
