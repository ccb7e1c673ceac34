/** A period's outline, chosen from those of its parts. Its bullets keep their grips. */
import { termsOf } from '../text/words.js';
import { asSentence } from './extract-segment.js';
import { BULLETS, isBlank, KEYWORDS, type Outline, type PeriodMaterial } from './outline.js';
import { type Candidate, meritOf, Vocabulary } from './salience.js';

const TOPICS = 4;

export function extractPeriod({ title, parts: all }: PeriodMaterial): Outline {
  const telling = all.filter(({ outline }) => !isBlank(outline));
  const parts = telling.length > 0 ? telling : all;
  // A long part weighs more than a short one, but only logarithmically.
  const weightOf = ({ events }: { events: number }): number => Math.log2(1 + events);
  const vocabulary = new Vocabulary();
  for (const part of parts) {
    for (const [rank, keyword] of part.outline.keywords.entries())
      vocabulary.add(keyword, weightOf(part) / (1 + rank / KEYWORDS));
  }

  /** In the order of time. */
  function best<T>(itemsOf: (outline: Outline) => T[], textOf: (item: T) => string, count: number): T[] {
    const candidates = parts.flatMap((part) =>
      itemsOf(part.outline).map((item): Candidate & { item: T } => {
        const text = textOf(item);
        return { item, terms: termsOf(text), merit: meritOf(text) * Math.sqrt(weightOf(part)), group: part };
      }),
    );
    const picked = vocabulary.pick(candidates, count);
    return candidates.filter((candidate) => picked.includes(candidate)).map(({ item }) => item);
  }

  const topics = best((outline) => (isBlank(outline) ? [outline.summary] : outline.topics), String, TOPICS);
  const bullets = best(
    ({ bullets }) => bullets,
    ({ text }) => text,
    BULLETS.period,
  );
  return {
    title,
    summary: topics.map(asSentence).join(' '),
    keywords: vocabulary.keywords(KEYWORDS),
    bullets,
    topics: telling.length > 0 ? topics : [],
  };
}
