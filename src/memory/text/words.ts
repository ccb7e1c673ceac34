import { FILLER_WORDS, FUNCTION_WORDS } from './stop-words.js';

/** A character of a script that puts no space between words, or, as Korean, none before a word's particles. */
export const UNSPACED =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}ー]/u;

/** `retry_count`, `src/cli/main.ts`, `half-open` and `C++` are one word each. */
const WORD = /[\p{L}\p{N}][\p{L}\p{N}\p{M}]*(?:[._'’/-][\p{L}\p{N}\p{M}]+)*(?:\+\+|#)?/gu;
const CONTRACTION = /n['’]t$|['’](?:s|re|ve|ll|d|m)$/i;
/** The name in "Hi Ada" or "good idea, Ada!", which addresses the listener and is not the subject. */
const VOCATIVE =
  /(?:^(?:Hi|Hey|Hello|Thanks|Yeah|Wow),?|(?<= \p{Ll}{1,20}),) \p{Lu}\p{Ll}+(?=[!?.,](?! \p{Lu})| -)/gu;
const LONGEST_WORD = 48;

let segmenter: Intl.Segmenter | undefined;

/** Splits what has no spaces by ICU's dictionaries, which take more than linear time on a long run. */
export function splitUnspaced(text: string): string[] {
  if (!UNSPACED.test(text)) return [text];
  const words = (segmenter ??= new Intl.Segmenter('zh', { granularity: 'word' }));
  return (text.match(/.{1,200}/gsu) ?? []).flatMap((run) =>
    Array.from(words.segment(run)).flatMap(({ segment, isWordLike }) => (isWordLike ? [segment] : [])),
  );
}

export interface Term {
  /** The same for the forms of one word. */
  readonly stem: string;
  readonly word: string;
  /** It looks like the name of something: a person, a product, a file or an identifier. */
  readonly isName: boolean;
}

/** Each term of a sentence, once. */
export function termsOf(sentence: string): Term[] {
  const terms = new Map<string, Term>();
  const written = (sentence.replace(VOCATIVE, '').match(WORD) ?? []).flatMap(splitUnspaced);
  for (const [at, form] of written.entries()) {
    if (/n['’]t$/i.test(form)) continue;
    const word = form.replace(CONTRACTION, '').toLowerCase();
    const isName = /.[\p{Lu}._/+#]/u.test(form) || (at > 0 && /^\p{Lu}/u.test(form));
    const shortest = isName || UNSPACED.test(word) ? 2 : 3;
    if (word.length < shortest || word.length > LONGEST_WORD || !/\p{L}\P{N}|^\p{L}\p{N}/u.test(word))
      continue;
    if (FUNCTION_WORDS.has(word) || FILLER_WORDS.has(word) || /^(ok|e\.g|i\.e)$/.test(word)) continue;
    const stem = stemOf(word);
    if (!terms.has(stem)) terms.set(stem, { stem, word, isName });
  }
  return [...terms.values()];
}

/** Returns a function that counts the terms which another sentence has in common with this one. */
export function sharedStems(sentence: string): (other: string) => number {
  const stems = new Set(termsOf(sentence).map(({ stem }) => stem));
  return (other) => termsOf(other).filter(({ stem }) => stems.has(stem)).length;
}

/** A rough stemmer, good enough to count "cache", "caches" and "caching" as one word. */
export function stemOf(word: string): string {
  return word.replace(/(?<=\p{L}{3})(?:ie[sd]|ings?|e[sd]|[ey]|(?<!s)s)$/u, '');
}
