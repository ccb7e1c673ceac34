/** Finds a scope's items for a question: by their words, and by their meaning if the question has a vector. */
import { asPhrase, searchTerms } from '../../text/search-terms.js';
import { FILLER_WORDS } from '../../text/stop-words.js';
import { distance, type Embedding, similarity, sketchOf } from '../llm/embedding.js';
import { periodsIn } from '../rules/dates.js';
import type { StoredItem } from '../tables/items.js';
import { type RankingColumns, VACANT } from '../tables/ranking-columns.js';
import type { StoredScope } from '../tables/scopes.js';
import type { KnowledgeStore } from '../tables/store.js';
import { best, type Evidence, rank } from './ranking.js';
import { formsOf } from './word-forms.js';

/** How many vectors a search compares in full. With more in a scope, their sketches choose which. */
const VECTOR_SHORTLIST = 500;

const FILLER_WEIGHT = 0.6;
/** The weight of vector similarity in a score, when there are vectors. */
const MEANING = 0.5;
const ASKS_WHEN = /^\W*(?:when|how long|since when)\b|\b(?:what|which) (?:year|month|day|date|time)\b/i;

export interface Question {
  readonly text: string;
  /** The names of the categories that it is about. */
  readonly categories: readonly string[];
  readonly embedding: Embedding | undefined;
}

export interface SearchResults {
  /** The best first, with scores up to 1. */
  readonly hits: { item: StoredItem; score: number }[];
  /** The items that have no vector to compare with the question's. */
  readonly unembedded: number;
}

export function search(
  store: KnowledgeStore,
  scope: StoredScope,
  question: Question,
  count: number,
): SearchResults {
  const columns = store.rankingColumns.of(scope);
  const scores = rank(columns, evidenceFor(store, scope, columns, question));
  const [top] = best(scores, 1);
  const scale = top === undefined ? 0 : 1 / (scores[top] ?? 1);
  let unembedded = 0;
  if (question.embedding) {
    const { places, missing } = shortlist(scope, columns, question.embedding, best(scores, count));
    const { vector } = question.embedding;
    const cosineAt = (place: number): number => similarity(vector, store.vectors.at(scope, place) ?? vector);
    addMeaning(scores, scale, new Map(Array.from(places, (place) => [place, cosineAt(place)])));
    unembedded = missing;
  }
  const hits = best(scores, count).flatMap((place) => {
    const item = store.items.at(scope, place);
    return item ? { item, score: Math.min(1, (scores[place] ?? 0) * (question.embedding ? 1 : scale)) } : [];
  });
  return { hits, unembedded };
}

function evidenceFor(
  store: KnowledgeStore,
  scope: StoredScope,
  columns: RankingColumns,
  { text, categories }: Question,
): Evidence {
  const terms = searchTerms(text);
  const named = [...columns.speakerNumbers]
    .map(([name, number]) => ({ number, words: name.split(/\s+/).filter((word) => terms.includes(word)) }))
    .filter(({ words }) => words.length > 0);
  const words = terms.flatMap((term) => {
    const found = store.items.matching(scope, formsOf(term).map(asPhrase).join(' OR '));
    if (!named.some(({ words }) => words.includes(term)))
      return { places: found, weight: FILLER_WORDS.has(term) ? FILLER_WEIGHT : 1 };
    const places = found.filter((place) => !isAddressed(columns, place, named));
    return places.length > 0 ? { places, weight: 1 } : [];
  });
  const known = { fromMs: columns.earliestMs, toMs: columns.latestMs };
  return {
    words,
    categories: store.categories
      .all(scope)
      .filter(({ name }) => categories.includes(name))
      .map((category) => ({ places: store.categories.members(scope, category), weight: 1 })),
    speakers: named.map(({ number }) => number),
    periods: known.fromMs <= known.toMs ? periodsIn(text, Date.now(), known) : [],
    asksWhen: ASKS_WHEN.test(text),
  };
}

/** A participant's name in a conversation is usually a form of address, as in "Thanks, Ada!", and not the subject. */
function isAddressed(
  { speakers, threads }: RankingColumns,
  place: number,
  named: readonly { number: number }[],
): boolean {
  return [place - 1, place, place + 1].some(
    (near) => threads[near] === threads[place] && named.some(({ number }) => number === speakers[near]),
  );
}

/** The places whose sketches are nearest, and those of `also` that have one. */
function shortlist(
  scope: StoredScope,
  columns: RankingColumns,
  { space, vector }: Embedding,
  also: readonly number[],
): { places: Set<number>; missing: number } {
  const sketch = sketchOf(vector);
  const { words, isPresent } = columns.sketchesIn(scope, space, sketch.length);
  const closeness = new Float32Array(columns.places);
  let missing = 0;
  for (let place = 0; place < closeness.length; place++) {
    if (columns.threads[place] === VACANT) continue;
    if (isPresent[place])
      closeness[place] = vector.length + 1 - distance(sketch, words, place * sketch.length);
    else missing++;
  }
  const places = new Set([...best(closeness, VECTOR_SHORTLIST), ...also.filter((place) => isPresent[place])]);
  return { places, missing };
}

/** Adds vector similarity to the scores. Each model has its own range of cosines, so they are min-max normalized. */
function addMeaning(scores: Float32Array, scale: number, cosines: ReadonlyMap<number, number>): void {
  const [least, most] = [Math.max(0, Math.min(...cosines.values())), Math.max(...cosines.values())];
  for (let place = 0; place < scores.length; place++)
    scores[place] = (scores[place] ?? 0) * scale * (1 - MEANING);
  for (const [place, cosine] of cosines) {
    const share = most > least ? (cosine - least) / (most - least) : cosine;
    scores[place] = (scores[place] ?? 0) + MEANING * Math.max(0, share);
  }
}
