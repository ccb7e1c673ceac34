import { meritOf, Vocabulary } from '../../summaries/salience.js';
import { clip, oneLine } from '../../text/clip.js';
import { termsOf } from '../../text/words.js';
import type { DigestLine } from './fact.js';

/** How many of a category's latest items a summary is made from. */
export const DIGEST_SOURCES = 40;
const LINES = 6;
const LINE_LENGTH = 200;

export function attributed({ summary, speaker }: { summary: string; speaker?: string | null }): string {
  return speaker == null ? summary : `${speaker}: ${summary}`;
}

/** A category's summary with no model: the items that say most, a line each. */
export function digestOf(lines: readonly DigestLine[]): string {
  const vocabulary = new Vocabulary();
  const candidates = lines.map(({ summary, speaker }) => {
    const text = oneLine(clip(summary, LINE_LENGTH));
    const terms = termsOf(text);
    for (const { word } of terms) vocabulary.add(word, 1);
    return { text: attributed({ summary: text, speaker }), terms, merit: meritOf(text), group: speaker };
  });
  const picked = lines.length <= LINES ? candidates : vocabulary.pick(candidates, LINES);
  return candidates
    .flatMap((candidate) => (picked.includes(candidate) ? `- ${candidate.text}` : []))
    .join('\n');
}
