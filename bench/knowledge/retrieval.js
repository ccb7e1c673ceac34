// The time of `retrieve` in a scope of 10,000 and of 100,000 items, beside a bare FTS5 query of the same words.
import Sqlite from 'better-sqlite3';
import { DEFAULT_CATEGORIES, KnowledgeBase } from 'memcloud/memory';
import { MockModel } from '../../test/memory/knowledge/mock-model.js';
import { printTable, verdict } from '../report.js';

const SIZES = [10_000, 100_000];
const TARGET_MS = 50;
const QUESTIONS = 200;
const TURNS = 40;
const VOCABULARY = 20_000;
const DIMENSIONS = 768;
const SPEAKERS = ['Ada', 'Ben'];
const DAY_MS = 86_400_000;
const user = { userId: 'bench' };

function seeded(seed) {
  return () => (seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** Words by Zipf's law, with no stop words: the commonest is in three turns of four. Every 20th is a category's. */
function wordsFrom(random) {
  const keywords = DEFAULT_CATEGORIES.flatMap(({ keywords }) => keywords);
  const word = (rank) => (rank % 20 === 0 && keywords[rank / 20]) || `w${rank.toString(36)}x`;
  return (count) => Array.from({ length: count }, () => word(Math.floor(VOCABULARY ** random())));
}

/** Embeddings that cost the mock next to nothing: one of a few hundred, by the text's hash. */
function cannedVectors(random) {
  const vectors = Array.from({ length: 509 }, () =>
    Array.from({ length: DIMENSIONS }, () => Math.round(random() * 18) - 9),
  );
  return (text) =>
    vectors[[...text].reduce((hash, char) => (hash * 31 + char.charCodeAt(0)) % vectors.length, 0)];
}

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function retrieval(lab) {
  const [path, random] = [lab.path('knowledge.db'), seeded(8)];
  const words = wordsFrom(random);
  const model = await MockModel.start({ embed: cannedVectors(random), isRecording: false });
  const llm = { baseUrl: model.baseUrl, embeddingModel: 'canned' };
  const writer = new KnowledgeBase({ path, llm });
  const peer = new Sqlite(lab.path('peer.db'));
  peer.exec(`CREATE VIRTUAL TABLE turns USING fts5 (text, tokenize = 'porter unicode61')`);
  const insert = peer.prepare('INSERT INTO turns VALUES (?)');
  const select = peer.prepare('SELECT text FROM turns(?) ORDER BY rank LIMIT 10');
  const questions = Array.from({ length: QUESTIONS }, (_, at) => {
    const asked = words(3 + (at % 4));
    return {
      asked,
      query: `What did ${SPEAKERS[at % 2]} say of ${asked.join(' ')}${at % 4 ? '' : ' in March 2020'}?`,
    };
  });

  const rows = [['Items', '', 'First', 'Median', 'p95', 'Median ÷ FTS5', `Median under ${TARGET_MS} ms`]];
  let stored = 0;
  try {
    for (const size of SIZES) {
      for (; stored < size; stored += TURNS) {
        const at = Date.UTC(2020, 0, 1) + (stored / TURNS) * DAY_MS;
        const messages = Array.from({ length: TURNS }, (_, turn) => ({
          id: stored + turn,
          speaker: SPEAKERS[turn % 2],
          text: `${words(20).join(' ')}${turn % 3 ? '.' : '?'}`,
          at,
        }));
        const { items } = await writer.memorize({ messages, user });
        if (items.length !== TURNS) throw new Error(`${TURNS} turns gave ${items.length} items.`);
        peer.transaction(() => messages.forEach(({ text }) => insert.run(text)))();
      }
      const measure = async (ask) => {
        const times = [];
        for (const question of questions) times.push(await timed(() => ask(question)));
        const [first, sorted] = [times[0], times.toSorted((a, b) => a - b)];
        return { first, median: sorted[QUESTIONS / 2], p95: sorted[QUESTIONS * 0.95] };
      };
      const cells = ({ first, median, p95 }) => [first, median, p95].map((ms) => `${ms.toFixed(1)} ms`);
      const bare = await measure(({ asked }) => select.all(asked.map((word) => `"${word}"`).join(' OR ')));
      rows.push([size.toLocaleString('en-US'), 'FTS5 alone, by bm25()', ...cells(bare)]);
      for (const [name, options] of [
        ['retrieve', { path }],
        [`retrieve, with ${DIMENSIONS}-number vectors`, { path, llm }],
      ]) {
        const kb = new KnowledgeBase(options);
        const times = await measure(async ({ query }) => {
          const { items, warnings } = await kb.retrieve({ query, where: user });
          if (items.length !== 10 || warnings.length > 0)
            throw new Error(`${query} gave ${items.length} items. ${warnings}`);
        });
        await kb.close();
        rows.push([
          '',
          name,
          ...cells(times),
          (times.median / bare.median).toFixed(2),
          options.llm ? 'no target' : verdict(times.median < TARGET_MS),
        ]);
      }
    }
  } finally {
    peer.close();
    await Promise.all([writer.close(), model.close()]);
  }
  printTable('Retrieval from one scope', rows);
}
