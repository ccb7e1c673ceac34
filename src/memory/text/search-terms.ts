/**
 * Text as FTS5 is given it, to index or to look for.
 *
 * Its tokenizer splits at spaces and punctuation. So a script without spaces is spread into single characters, which
 * a phrase finds wherever they stand together, and the punctuation of `C++` and `C#` is spelled out.
 * A change to `indexable` needs a migration that empties the index.
 */
import { FUNCTION_WORDS } from './stop-words.js';
import { splitUnspaced, UNSPACED } from './words.js';

const MAX_QUERY_TERMS = 32;

const STANDS_ALONE = new RegExp(`${UNSPACED.source}|\\p{Extended_Pictographic}`, 'gu');
const UNSPACED_RUN = new RegExp(`${UNSPACED.source}+`, 'gu');
const QUOTED = /["“]([^"“”]*)["”]/g;
const LANGUAGE = /\b([a-z])(\+\+|#(?!\w))/gi;
const HAS_TOKEN = /[\p{L}\p{N}\p{Extended_Pictographic}]/u;

export function indexable(text: string): string {
  const spread = /\P{ASCII}/u.test(text)
    ? text
        .replace(/\p{Variation_Selector}|[^\P{So}\p{Extended_Pictographic}]|[™®©]/gu, ' ')
        .normalize('NFKC')
        .replace(STANDS_ALONE, ' $& ')
    : text;
  return spread.replace(
    LANGUAGE,
    (_, letter: string, sign) => `${letter}${sign === '#' ? 'sharp' : 'plusplus'} `,
  );
}

/** The terms of a query: each quoted phrase, and each other word that is not a stop word. */
export function searchTerms(query: string): string[] {
  const phrases = Array.from(query.matchAll(QUOTED), ([, phrase = '']) => phrase.toLowerCase());
  const words = query
    .replace(QUOTED, ' ')
    .toLowerCase()
    .replace(UNSPACED_RUN, (run) => ` ${splitUnspaced(run).join(' ')} `)
    .split(/[\s,;]+/)
    .map((word) => word.replace(/^\p{P}+|(?:['’]s)?[^\P{P}#]{0,9}$/gu, ''));
  const searchable = (terms: string[]): string[] => terms.filter((term) => HAS_TOKEN.test(term));
  const telling = searchable([...phrases, ...words.filter((word) => !FUNCTION_WORDS.has(word))]);
  return [...new Set(telling.length > 0 ? telling : searchable(words))].slice(0, MAX_QUERY_TERMS);
}

/** An FTS5 phrase, in which nothing is an operator. */
export function asPhrase(term: string): string {
  return `"${indexable(term).replace(/["\p{Cc}]/gu, ' ')}"`;
}
