/** Cuts text between its sentences. Nothing but white space is lost. */
import { sentencesOf } from '../../text/sentences.js';
import type { Taxonomy } from './taxonomy.js';

/** A sentence that begins so goes on from the one before. */
const LEANS = /^\W*(?:it|its|this|that|they|these|those|he|she|and|but|so|also|then|there)\b/i;

/** Each with the space, code or table that follows it. */
function sentencesIn(text: string): string[] {
  const starts = [0];
  let from = 0;
  for (const sentence of sentencesOf(text)) {
    const at = text.indexOf(sentence, from);
    if (at < 0) continue;
    const newline = text.slice(from, at).lastIndexOf('\n'); // A list's mark stays with its line.
    if (from > 0) starts.push(newline < 0 ? at : from + newline + 1);
    from = at + sentence.length;
  }
  return starts.map((start, at) => text.slice(start, starts[at + 1]));
}

/** What is too long and has no sentences is cut at a line's end, at a space, or between any two characters. */
function* forced(text: string, length: number): Generator<string> {
  for (let start = 0; start < text.length;) {
    let piece = text.slice(start, start + length);
    if (start + length < text.length) {
      const gap = ['\n', ' '].map((space) => piece.lastIndexOf(space)).find((at) => at > length / 2);
      piece = gap === undefined ? piece.replace(/[\ud800-\udbff]$/, '') : piece.slice(0, gap + 1);
    }
    yield piece;
    start += piece.length;
  }
}

function gather(parts: Iterable<string>, beginsAnother: (part: string, piece: string) => boolean): string[] {
  const pieces: string[] = [];
  let piece = '';
  for (const part of parts) {
    if (beginsAnother(part, piece)) {
      pieces.push(piece);
      piece = '';
    }
    piece += part;
  }
  return [...pieces, piece].map((each) => each.trim()).filter(Boolean);
}

export function cutToLength(text: string, length: number): string[] {
  const parts =
    text.length <= length ? [text] : sentencesIn(text).flatMap((part) => [...forced(part, length)]);
  return gather(parts, (part, piece) => piece.length + part.length > length);
}

/**
 * A piece ends where a sentence is about categories, and about none that the piece is. Talk wanders, and its sentences
 * mean less apart, so a turn is cut only if each of them is about a category.
 */
export function cutByTopic(text: string, taxonomy: Taxonomy, isTalk: boolean): string[] {
  const sentences = sentencesIn(text);
  if (isTalk && !sentences.every((sentence) => taxonomy.about(sentence).length > 0)) return [text];
  return gather(sentences, (sentence, piece) => {
    if (piece === '' || LEANS.test(sentence)) return false;
    const [earlier, present] = [taxonomy.about(piece), taxonomy.about(sentence)];
    return earlier.length > 0 && present.length > 0 && !present.some((name) => earlier.includes(name));
  });
}
