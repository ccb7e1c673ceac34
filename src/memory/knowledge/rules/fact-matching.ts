/**
 * Decides from wording alone whether two facts are duplicates or contradict each other. The fingerprint and the
 * attribute name are stored with each item.
 */
import { createHash } from 'node:crypto';
import { termsOf } from '../../text/words.js';
import { DAY_MS } from './dates.js';
import type { ItemContent } from './fact.js';

/** 128 bits that are the same for the same parts. */
export function hashOf(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

const plain = (text: string): string =>
  text
    .normalize('NFKC')
    .toLowerCase()
    .replaceAll('’', "'")
    .replace(/\s+/g, ' ')
    .replace(/[.!。 ]{1,9}$/, '');

/**
 * Equal for facts with the same words, speaker and heading. An event also includes its day, so "I ran today" is a new
 * fact each day.
 */
export function fingerprintOf({ summary, speaker, memoryType, atMs, extra }: ItemContent): string {
  const day = memoryType === 'event' && atMs !== null ? Math.floor(atMs / DAY_MS) : null;
  return hashOf(plain(summary), speaker?.toLowerCase(), extra.heading, day);
}

/** False for a reply such as "Yes, twice", whose meaning depends on what came before it. */
export function standsAlone({ summary, speaker }: ItemContent): boolean {
  return speaker === null || termsOf(summary).length > 0;
}

/** Something that has one value at a time. */
export interface Attribute {
  readonly name: string;
  readonly value: string;
}

const OPENING = /^(?:(?:actually|update|correction|now|these days)[,:]? )+/;
const ENDING = /,? (?:now|these days|any ?more|instead)$/;
/** Matches a second clause or sentence. Superseding such a fact would lose whatever else it says. */
const SAYS_MORE = /[.!] |[?,;\n]| (?:and|but|because|when|if|except|too|also)\b/;

type Form = readonly [RegExp, (match: string[]) => [name: string, value: string | undefined]];

const FORMS: readonly Form[] = [
  [/^(?:i|the user|user) (?:now )?lives? in (.+)$/, ([, place]) => ['home', place]],
  [
    /^(?:i|the user|user) (?:now )?works? for (.+)$|^(?:i|the user|user) (?:now )?works? at (?!\d|night|home|the weekend)(.+)$/,
    ([, one, other]) => ['employer', one ?? other],
  ],
  [
    /^my (?:new )?(name|address|email(?: address)?|phone(?: number)?|birthday|time ?zone|job title|favou?rite \w+(?: \w+)?) is (?:now )?(?!not\b)(.+)$/,
    ([, what = '', value]) => [what.replace('favourite', 'favorite'), value],
  ],
  [
    /^(?!(?:it|this|that|they|which)\b)(?:the )?(.{1,60}?) (?:is|are) (?:now )?due (?:on |by )?(?!to\b)(.+)$/,
    ([, what = '', when]) => [`due ${what}`, when],
  ],
  [
    /^i (?:really |now )?(?:(like|love|enjoy)|hate|dislike|(?:don't|do not|no longer) (?:like|love|enjoy)) (?!(?:it|this|that|them|those|these|you|your|how)\b)(.+)$/,
    ([, liking, what = '']) => [`liking ${what}`, String(liking !== undefined)],
  ],
];

/** The attribute that a fact sets, if the fact is a single plain English statement of a known form. */
export function attributeOf({ summary, speaker, extra }: ItemContent): Attribute | undefined {
  if (summary.length > 200 || summary.includes('\n')) return undefined;
  const statement = plain(summary).replace(OPENING, '').replace(ENDING, '');
  if (SAYS_MORE.test(statement)) return undefined;
  for (const [form, read] of FORMS) {
    const match = form.exec(statement);
    if (!match) continue;
    const [name, value = ''] = read(match);
    const subject = name.startsWith('due ') ? null : speaker?.toLowerCase();
    return { name: hashOf(name, subject, extra.heading), value };
  }
  return undefined;
}
