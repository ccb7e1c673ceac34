import { clip } from './clip.js';
import { stemOf } from './words.js';

/** The text, or if it is too long, the part around the first occurrence of the longest term. */
export function passageOf(text: string, terms: readonly string[], length: number): string {
  if (text.length <= length) return text;
  const places = terms
    .toSorted((a, b) => b.length - a.length)
    .map((term) => text.search(new RegExp(stemOf(term).replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'), 'i')));
  const found = places.find((at) => at >= 0) ?? 0;
  const start = Math.min(found - Math.floor(length / 4), text.length - length + 1);
  return clip(start > 0 ? `…${text.slice(start).replace(/^[\udc00-\udfff]/, '')}` : text, length);
}
