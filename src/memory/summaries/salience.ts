/**
 * Picks the few sentences that say most, after SumBasic (Nenkova and Vanderwende, 2005): a sentence is worth the weight
 * of its words, and words that have been said lose most of theirs. It knows only the text at hand, so the same events
 * give the same summary in any database.
 */
import { stemOf, type Term } from '../text/words.js';

const WEIGHT_ONCE_SAID = 0.25;
/** A sentence worth less than this share of the best is not worth a line. */
const LEAST_SHARE = 0.15;
/** Two sentences that have more than this share of their words in common say one thing. */
const SAME_SHARE = 0.6;

export interface Candidate {
  readonly terms: readonly Term[];
  /** A factor on the sentence's score that does not depend on its words. 1 is neutral. */
  readonly merit: number;
  /** After one of a group is picked, the others count for less. */
  readonly group: unknown;
}

/** How much each word matters. */
export class Vocabulary {
  private readonly entries = new Map<string, { word: string; weight: number }>();

  add(word: string, weight: number): void {
    const stem = stemOf(word);
    const entry = this.entries.get(stem);
    if (entry) entry.weight += weight;
    else this.entries.set(stem, { word, weight });
  }

  keywords(count: number): string[] {
    const ranked = [...this.entries.values()].sort((a, b) => b.weight - a.weight);
    return ranked.slice(0, count).map(({ word }) => word);
  }

  /** Up to `count` candidates, the best first. */
  pick<T extends Candidate>(candidates: readonly T[], count: number): T[] {
    const picked: T[] = [];
    const said = new Set<string>();
    const weightOf = ({ stem }: Term): number =>
      Math.sqrt(this.entries.get(stem)?.weight ?? 0.1) * (said.has(stem) ? WEIGHT_ONCE_SAID : 1);
    const worthOf = ({ terms, merit, group }: T): number => {
      const rivals = picked.filter((other) => other.group === group).length;
      if (picked.length > 0 && terms.every(({ stem }) => said.has(stem))) return 0;
      // Neither a long sentence nor a single word wins by its length.
      const density = terms.reduce((sum, term) => sum + weightOf(term), 0.01) / (terms.length + 4) ** 0.75;
      return (density * merit) / (1 + rivals / 2);
    };
    for (let least = 0; picked.length < count;) {
      let [best, bestWorth]: [T | undefined, number] = [undefined, least];
      for (const candidate of candidates) {
        const worth = worthOf(candidate);
        if (worth > bestWorth && !picked.some((other) => saySame(candidate, other)))
          [best, bestWorth] = [candidate, worth];
      }
      if (!best) break;
      least ||= bestWorth * LEAST_SHARE;
      picked.push(best);
      for (const { stem } of best.terms) said.add(stem);
    }
    return picked;
  }
}

function saySame({ terms: a }: Candidate, { terms: b }: Candidate): boolean {
  const shared = a.filter(({ stem }) => b.some((term) => term.stem === stem)).length;
  return shared > SAME_SHARE * (a.length + b.length - shared);
}

/** What was decided, found, done or preferred: the things that are asked about later. */
const OUTCOME =
  /\b(decid|agreed|chose|settled on|go(ing)? with|switch(ed|ing) to|instead of|because|caused?\b|turn(s|ed) out|the (bug|problem|issue|reason|fix) (is|was)|fixed|added|removed|replaced|renamed|implemented|now (pass|use|return|work)|prefer|must\b|never\b|always\b|remember|deadline|due\b)|决定|因为|原因|修复|改为|必须|记住/i;
/** An agent's announcements of what it is about to do, and pleasantries. */
const PATTER =
  /^(?:\w+[,!.] )?(?:now,? |first,? |next,? )?(let me|let['’]s|i['’]ll|i will|i need to|i['’]m going to|would you like|do you want|feel free|here['’]s|here (is|are)|thank|that['’]s|that sounds|sounds|wow|glad|hey|hi|sorry)\b/i;
const CODE = /[;{}]$|=>|^[$<{[]|^at \S+ \(/;
/** A line of a pasted log or stack trace. Its many rare words would outweigh the request that it came with. */
const LOG =
  /^(?:\d{4}[-/]\d\d[-/]\d\d[T ])?\d\d:\d\d:\d\d|^(?:ERROR|WARN(?:ING)?|INFO|DEBUG|FATAL|FAIL(?:ED)?|Traceback|npm (?:ERR|error))\b|^[\w.]*(?:Error|Exception):|^at .*:\d+\)?$|^File ".*", line \d|^\S+[:(]\d+[:,]\d+/;

/** A factor on a sentence's score, judged from its form. */
export function meritOf(sentence: string): number {
  return (OUTCOME.test(sentence) ? 1.5 : 1) * clarityOf(sentence);
}

/** How well a sentence stands alone, up to 1. */
export function clarityOf(sentence: string): number {
  let merit = 1;
  if (PATTER.test(sentence)) merit *= 0.4;
  if (CODE.test(sentence) || LOG.test(sentence)) merit *= 0.3;
  if (/[:：]\**$/.test(sentence)) merit *= 0.5; // It introduces something that is left out.
  if (/^(it|this|that|they|these|those|and|but)\b/i.test(sentence)) merit *= 0.75; // It leans on the one before.
  return merit;
}
