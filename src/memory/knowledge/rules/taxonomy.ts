import { badRequest } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { FUNCTION_WORDS } from '../../text/stop-words.js';
import { splitUnspaced, stemOf } from '../../text/words.js';
import type { CategoryDefinition } from '../api/types.js';

export interface Topic {
  readonly name: string;
  readonly description: string;
}

/** For an item that fits no other category. Every knowledge base has it. */
const OTHER: Topic = { name: 'other', description: 'What fits nowhere else' };
/** Words that descriptions have, and that say nothing of a subject. */
const DESCRIBING = new Set(['someone', 'user', 'detail', 'thing', 'information', 'fact', 'note'].map(stemOf));

function stemsOf(text: string): string[] {
  // "I like tea" tells a taste, and "sounds like rain" does not.
  const plain = text
    .toLowerCase()
    .replace(/(?<=\b(?:sounds?|looks?|feels?|felt|seems?|is|was|just|['’]s|,) )like\b/g, '');
  const words = (plain.match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}+#]*/gu) ?? []).flatMap(splitUnspaced);
  return words.filter((word) => !FUNCTION_WORDS.has(word)).map(stemOf);
}

/** `Work Projects` is also `work_projects`. */
const spelling = (name: string): string =>
  name
    .toLowerCase()
    .replace(/[\s_-]+/g, ' ')
    .trim();

/** The categories of a knowledge base, and which of them a text is about, going by its words. */
export class Taxonomy {
  readonly topics: readonly Topic[];
  readonly other: Topic;
  private readonly byName = new Map<string, Topic>();
  /** By a keyword's first stem: the stems that must follow it, and what it then stands for. */
  private readonly byStem = new Map<string, { rest: string[]; topic: Topic }[]>();

  constructor(definitions: readonly CategoryDefinition[]) {
    for (const definition of definitions) this.define(definition);
    this.other = this.find(OTHER.name) ?? OTHER;
    this.byName.set(OTHER.name, this.other);
    this.topics = [...this.byName.values()];
  }

  find(name: string): Topic | undefined {
    return this.byName.get(spelling(name));
  }

  /** The categories of these names, or `other` for none. */
  named(names: readonly string[]): Topic[] {
    const topics = names.map((name) => {
      const topic = this.find(name);
      if (topic) return topic;
      const known = this.topics.map((each) => quote(each.name)).join(', ');
      throw badRequest(`There is no category ${quote(name)}. The categories are ${known}.`);
    });
    return topics.length > 0 ? [...new Set(topics)] : [this.other];
  }

  /** The names of the categories that have words of the text, the one with the most first. */
  about(text: string): string[] {
    const stems = stemsOf(text);
    const hits = new Map<Topic, Set<string>>();
    for (const [at, stem] of stems.entries())
      for (const { rest, topic } of this.byStem.get(stem) ?? [])
        if (rest.every((next, ahead) => stems[at + 1 + ahead] === next))
          hits.set(topic, (hits.get(topic) ?? new Set<string>()).add(stem));
    return [...hits].sort(([, a], [, b]) => b.size - a.size).map(([{ name }]) => name);
  }

  private define({ name, description = '', keywords = [] }: CategoryDefinition): void {
    if (this.find(name)) throw badRequest(`The category ${quote(name)} is given twice. Keep one.`);
    const topic = { name, description };
    this.byName.set(spelling(name), topic);
    const described = stemsOf(`${name} ${description}`).filter((stem) => !DESCRIBING.has(stem));
    for (const [stem, ...rest] of [...described.map((one) => [one]), ...keywords.map(stemsOf)])
      if (stem !== undefined) this.byStem.set(stem, [...(this.byStem.get(stem) ?? []), { rest, topic }]);
  }
}
