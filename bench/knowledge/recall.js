// Retrieval recall on a LoCoMo file, with no model: `npm run bench -- recall path/to/locomo10.json`.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import Sqlite from 'better-sqlite3';
import { DateTime } from 'luxon';
import { KnowledgeBase } from 'memcloud/memory';
import { printTable, verdict } from '../report.js';

const TOP = 10;
const TARGET = 75;
const KINDS = { 1: 'multi-hop', 2: 'temporal', 3: 'open-domain', 4: 'single-hop' };

function sessionsOf(conversation) {
  return Object.keys(conversation)
    .filter((key) => /^session_\d+$/.test(key))
    .map((key) => {
      const written = conversation[`${key}_date_time`];
      const at = DateTime.fromFormat(written, "h:mm a 'on' d MMMM, yyyy", {
        zone: 'UTC',
        locale: 'en',
      }).toJSDate();
      return conversation[key].map(({ dia_id: id, speaker, text }) => ({ id, speaker, text, at }));
    });
}

/** The questions of the four kinds that have an answer, each with those of its evidence turns that exist. */
function questionsOf(qa, turns) {
  const ids = new Set(turns.map(({ id }) => id));
  return qa
    .map(({ question, category, evidence }) => ({
      question,
      category,
      evidence: [...new Set(evidence.join(' ').match(/D\d+:\d+/g))].filter((id) => ids.has(id)),
    }))
    .filter(({ category, evidence }) => category in KINDS && evidence.length > 0);
}

/** The peer: FTS5's own BM25 over speaker and text, with stemming, and the knowledge base's stop words. */
async function plainSearch(turns) {
  const { tsImport } = await import('tsx/esm/api');
  const { asPhrase, searchTerms } = await tsImport('../../src/memory/text/search-terms.ts', import.meta.url);
  const database = new Sqlite(':memory:');
  database.exec(`CREATE VIRTUAL TABLE turns USING fts5 (id UNINDEXED, text, tokenize = 'porter unicode61')`);
  const insert = database.prepare('INSERT INTO turns VALUES (?, ?)');
  for (const { id, speaker, text } of turns) insert.run(id, `${speaker}: ${text}`);
  const select = database.prepare(`SELECT id FROM turns(?) ORDER BY rank LIMIT ${TOP}`).pluck();
  return (question) => select.all(searchTerms(question).map(asPhrase).join(' OR '));
}

export async function recall(lab, path) {
  if (!path) throw new Error('Name a LoCoMo file: npm run bench -- recall path/to/locomo10.json');
  const samples = JSON.parse(
    new TextDecoder().decode(readFileSync(resolve(process.env.INIT_CWD ?? '.', path))),
  );
  const kb = new KnowledgeBase({ path: lab.path('knowledge.db') });
  const results = [];
  for (const [index, { conversation, qa }] of samples.entries()) {
    const [user, sessions] = [{ userId: index }, sessionsOf(conversation)];
    for (const messages of sessions) await kb.memorize({ messages, user });
    const plain = await plainSearch(sessions.flat());
    for (const { question, category, evidence } of questionsOf(qa, sessions.flat())) {
      const { items } = await kb.retrieve({ query: question, where: user, topK: TOP });
      const shareIn = (ids) =>
        evidence.filter((id) => [...new Set(ids)].slice(0, TOP).includes(id)).length / evidence.length;
      results.push({
        index,
        category,
        ours: shareIn(items.flatMap(({ sourceIds }) => sourceIds)),
        peer: shareIn(plain(question)),
      });
    }
  }
  await kb.close();

  const mean = (some, side) => (100 * some.reduce((sum, result) => sum + result[side], 0)) / some.length;
  const row = (name, some) => [
    name,
    String(some.length),
    mean(some, 'ours').toFixed(1),
    mean(some, 'peer').toFixed(1),
  ];
  printTable(`Retrieval recall@${TOP}, with no model`, [
    ['', 'Questions', 'KnowledgeBase', 'FTS5 BM25'],
    ...samples.map(({ sample_id: id }, at) =>
      row(
        id ?? `conversation ${at + 1}`,
        results.filter(({ index }) => index === at),
      ),
    ),
    ...Object.entries(KINDS).map(([kind, name]) =>
      row(
        name,
        results.filter(({ category }) => category === Number(kind)),
      ),
    ),
    [...row('All', results), `target ${TARGET}: ${verdict(mean(results, 'ours') >= TARGET)}`],
  ]);
}
