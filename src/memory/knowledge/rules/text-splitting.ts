/** Cuts text between its sentences. Nothing but white space is lost. */
import { sentencesOf } from '../../text/sentences.js';
import type { Taxonomy } from './taxonomy.js';

/** A sentence that begins so goes on from the one before. */
const CONTINUATION = /^\W*(?:it|its|this|that|they|these|those|he|she|and|but|so|also|then|there)\b/i;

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
function* hardSplit(text: string, length: number): Generator<string> {
  for (let start = 0; start < text.length;) {
    let chunk = text.slice(start, start + length);
    if (start + length < text.length) {
      const gap = ['\n', ' '].map((space) => chunk.lastIndexOf(space)).find((at) => at > length / 2);
      chunk = gap === undefined ? chunk.replace(/[\ud800-\udbff]$/, '') : chunk.slice(0, gap + 1);
    }
    yield chunk;
    start += chunk.length;
  }
}

function gather(parts: Iterable<string>, beginsAnother: (part: string, chunk: string) => boolean): string[] {
  const chunks: string[] = [];
  let chunk = '';
  for (const part of parts) {
    if (beginsAnother(part, chunk)) {
      chunks.push(chunk);
      chunk = '';
    }
    chunk += part;
  }
  return [...chunks, chunk].map((each) => each.trim()).filter(Boolean);
}

export function splitByLength(text: string, length: number): string[] {
  const parts =
    text.length <= length ? [text] : sentencesIn(text).flatMap((part) => [...hardSplit(part, length)]);
  return gather(parts, (part, chunk) => chunk.length + part.length > length);
}

/**
 * A chunk ends where a sentence is about categories, and about none that the chunk is. Talk wanders, and its sentences
 * mean less apart, so a turn is cut only if each of them is about a category.
 */
export function splitByTopic(text: string, taxonomy: Taxonomy, isConversation: boolean): string[] {
  const sentences = sentencesIn(text);
  if (isConversation && !sentences.every((sentence) => taxonomy.about(sentence).length > 0)) return [text];
  return gather(sentences, (sentence, chunk) => {
    if (chunk === '' || CONTINUATION.test(sentence)) return false;
    const [earlier, present] = [taxonomy.about(chunk), taxonomy.about(sentence)];
    return earlier.length > 0 && present.length > 0 && !present.some((name) => earlier.includes(name));
  });
}
