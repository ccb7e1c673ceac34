/**
 * Scores a scope's items for a question, by their words and by the shape of the conversation around them.
 *
 * A word is worth its rarity in the scope, as in BM25, and counts once for an item: in full if the item has it, and in
 * part if a turn nearby does, since "Twice a week" says nothing until it follows "Do you swim?". Who spoke, and when,
 * then scale the sum. FTS5's own bm25() would count rarity across all scopes, and knows nothing of neighbours.
 */
import { Cue } from '../rules/cues.js';
import { DAY_MS, type TimeRange } from '../rules/dates.js';
import { NOBODY, type RankingColumns, VACANT } from '../tables/ranking-columns.js';

/** The share of a word's worth that goes to each of the two turns on either side, and to the answer to a question. */
const NEARBY = 0.5;
const ANSWER = 0.75;
const REACH = 2;
/** Added for every item of a thread that has the word anywhere. */
const THREAD = 0.25;
/** Above 1, one rare word counts for more than a few common ones. */
const RARITY_POWER = 1.25;
/** The weight of being in a category that the question is about, relative to a word that is as rare as the category. */
const CATEGORY = 0.5;
const NAMED_SPEAKER = 1.5;
const ONLY_ASKS = 0.6;
const TELLS_TIME = 1.3;
/** People mention a day for some time after it, and their plans for it shortly before. */
const DATE = { worth: 4, factor: 2, daysBefore: 2, daysAfter: 10, shareIfNear: 0.6 };
/** "Me too!" is seldom the answer. Longer turns gain, up to a point. */
const FULLNESS = Float32Array.from({ length: 61 }, (_, words) => ((words + 5) / 65) ** 0.15);

/** The places at which something that the question asks for is found. */
export interface Matches {
  readonly places: readonly number[];
  /** Up to 1. */
  readonly weight: number;
}

export interface Evidence {
  readonly words: readonly Matches[];
  readonly categories: readonly Matches[];
  readonly speakers: readonly number[];
  readonly periods: readonly TimeRange[];
  readonly asksWhen: boolean;
}

/** A score for each place, which is 0 if nothing matches there. */
export function rank(columns: RankingColumns, evidence: Evidence): Float32Array {
  const { words, categories, speakers, periods, asksWhen } = evidence;
  const scores = scoreWords(columns, words);
  for (const matches of categories) {
    const worth = CATEGORY * worthOf(columns, matches);
    for (const place of matches.places) scores[place] = (scores[place] ?? 0) + worth;
  }
  // A question such as "What did Ada say?" has only the speaker to go by, so every item gets a base score.
  const least = words.every(({ weight }) => weight < 1) && periods.length === 0 ? 1 : 0;
  const { threads, times, cues, speakers: spokenBy, words: lengths } = columns;
  const named = new Uint8Array(columns.speakerNumbers.size + 1);
  for (const speaker of speakers) named[speaker] = 1;
  for (let place = 0; place < scores.length; place++) {
    const isNamed = named[spokenBy[place] ?? NOBODY] === 1;
    const cue = cues[place] ?? 0;
    const nearness = periods.length > 0 ? nearnessOf(times[place] ?? NaN, periods) : 0;
    let score = (scores[place] ?? 0) + DATE.worth * nearness + (isNamed ? least : 0);
    score *= 1 + (DATE.factor - 1) * nearness;
    score *= FULLNESS[Math.min(lengths[place] ?? 0, FULLNESS.length - 1)] ?? 1;
    if (isNamed) score *= NAMED_SPEAKER;
    if (cue & Cue.OnlyAsks) score *= ONLY_ASKS;
    if (asksWhen && cue & Cue.TellsTime) score *= TELLS_TIME;
    scores[place] = threads[place] === VACANT ? 0 : score;
  }
  return scores;
}

function scoreWords(columns: RankingColumns, words: readonly Matches[]): Float32Array {
  const { threads, speakers, cues, places: count } = columns;
  const scores = new Float32Array(count);
  const threadScores = new Float32Array(count);
  const shares = new Float32Array(count);
  for (const matches of words) {
    const worth = worthOf(columns, matches);
    let lastThread = VACANT;
    shares.fill(0);
    for (const place of matches.places) {
      const thread = threads[place] ?? VACANT;
      if (thread === VACANT) continue;
      if (thread !== lastThread) threadScores[thread] = (threadScores[thread] ?? 0) + THREAD * worth;
      lastThread = thread;
      const asks = (cues[place] ?? 0) & Cue.Asks;
      for (let near = Math.max(0, place - REACH); near <= place + REACH && near < count; near++) {
        const isAnswer = asks && near === place + 1 && speakers[near] !== speakers[place];
        const gain = (near === place ? 1 : isAnswer ? ANSWER : NEARBY) - (shares[near] ?? 0);
        if (gain <= 0 || threads[near] !== thread) continue;
        shares[near] = (shares[near] ?? 0) + gain;
        scores[near] = (scores[near] ?? 0) + gain * worth;
      }
    }
  }
  for (let place = 0; place < count; place++) {
    const thread = threads[place] ?? VACANT;
    if (thread !== VACANT) scores[place] = (scores[place] ?? 0) + (threadScores[thread] ?? 0);
  }
  return scores;
}

function worthOf({ places: total }: RankingColumns, { places: { length }, weight }: Matches): number {
  return weight * Math.log(1 + (total - length + 0.5) / (length + 0.5)) ** RARITY_POWER;
}

function nearnessOf(ms: number, periods: readonly TimeRange[]): number {
  let nearness = 0;
  for (const { fromMs, toMs } of periods) {
    if (ms >= fromMs && ms < toMs) return 1;
    if (ms >= fromMs - DATE.daysBefore * DAY_MS && ms < toMs + DATE.daysAfter * DAY_MS)
      nearness = DATE.shareIfNear;
  }
  return nearness;
}

/** The places of the highest scores above 0, the best first. Of equals, the later comes first. */
export function best(scores: Float32Array, count: number): number[] {
  const byScore = (a: number, b: number): number => (scores[b] ?? 0) - (scores[a] ?? 0) || b - a;
  const places: number[] = [];
  let floor = 0;
  for (let place = scores.length - 1; place >= 0; place--) {
    if ((scores[place] ?? 0) <= floor || places.push(place) < 2 * count) continue;
    places.sort(byScore).length = count;
    floor = scores[places.at(-1) ?? 0] ?? 0;
  }
  return places.sort(byScore).slice(0, count);
}
