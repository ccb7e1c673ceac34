/** Splits text into chunks at sentence boundaries. Only white space is lost. */
import { sentencesOf } from '../../text/sentences.js';
import type { Taxonomy } from './taxonomy.js';

/** A sentence that starts with one of these words continues the previous sentence. */
const CONTINUATION = /^\W*(?:it|its|this|that|they|these|those|he|she|and|but|so|also|then|there)\b/i;

/** The sentences of a text, each with the white space, code or table that follows it. */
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

/** Splits an overlong sentence at a line break, or else at a space, or else between any two characters. */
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
 * Starts a new chunk at a sentence that matches some categories, but none of the current chunk's. Sentences in a
 * conversation depend more on each other, so a turn is split only if every sentence matches a category.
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
