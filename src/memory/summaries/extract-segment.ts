/** A segment's outline in its own words: what was asked, the sentences that say most, and what the tools changed. */
import { EventRole, EventType, nameIn, type TocBullet } from '../api/messages.js';
import type { StoredEvent } from '../storage/event-log.js';
import { clip, oneLine } from '../text/clip.js';
import { sentencesOf, UNWRAPPED_LINE_END } from '../text/sentences.js';
import { termsOf } from '../text/words.js';
import {
  BULLET_LENGTH,
  BULLETS,
  EXCERPT_LENGTH,
  KEYWORDS,
  type Outline,
  type SegmentMaterial,
  TITLE_LENGTH,
} from './outline.js';
import { type Candidate, clarityOf, meritOf, Vocabulary } from './salience.js';
import { BYTES_PER_TOKEN, SEGMENT_TOKENS } from './token-limits.js';

const FILES_NAMED = 5;
const CHANGES_FILES = /edit|write|patch|create/i;
/** A Markdown link. A summary keeps only its text. */
const LINK = /(?<![\w\]])\[([^[\]]+)\]\([^\s()]+\)/g;

interface Sentence extends Candidate {
  readonly event: StoredEvent;
  /** As it stands in the event. */
  readonly excerpt: string;
  readonly text: string;
}

export function extractSegment({ events, cite }: SegmentMaterial): Outline {
  const { sentences, isBlank } = sentencesIn(events);
  const vocabulary = vocabularyOf(sentences);
  const ranked = vocabulary.pick(sentences, BULLETS.segment);
  const request = requestIn(sentences, vocabulary);
  const lead = request ?? ranked[0];
  const answer = ranked.find(({ event }) => event !== lead?.event) ?? ranked.find((other) => other !== lead);
  const chosen = [...new Set([lead, answer, ...ranked])].filter(Boolean).slice(0, BULLETS.segment);

  const bullets = sentences
    .filter((sentence) => chosen.includes(sentence))
    .map(({ text, event, excerpt }) => ({
      text: clip(text, BULLET_LENGTH),
      gripIds: [cite(event, excerpt)],
    }));
  const changes = changesIn(events, cite);
  const summary = sentences
    .filter((sentence) => sentence === lead || sentence === answer)
    .map(({ text }) => asSentence(clip(text, BULLET_LENGTH)));
  const title = clip(lead?.text.replace(/[.:。]$/, '') ?? '', TITLE_LENGTH);
  const keywords = vocabulary.keywords(KEYWORDS);
  return {
    title,
    summary: summary.join(' '),
    keywords: keywords.length > 0 ? keywords : [title.toLowerCase()],
    bullets: changes ? [...bullets, changes] : bullets,
    topics: isBlank ? [] : [title],
  };
}

/** The sentences of the user and the agent. If there are none, it describes the tool calls, or else the bare events. */
function sentencesIn(events: readonly StoredEvent[]): { sentences: Sentence[]; isBlank: boolean } {
  const said = events.filter(({ eventType }) => eventType !== EventType.ToolResult).flatMap(spoken);
  if (said.some(({ terms }) => terms.length > 0)) return { sentences: said, isBlank: false };
  const done = events.filter(({ eventType }) => eventType === EventType.ToolResult).map(described);
  const sentences = [...said, ...done];
  return { sentences: sentences.length > 0 ? sentences : events.map(described), isBlank: done.length === 0 };
}

function spoken(event: StoredEvent): Sentence[] {
  const head = event.text.slice(0, SEGMENT_TOKENS * BYTES_PER_TOKEN).toWellFormed();
  return sentencesOf(head, UNWRAPPED_LINE_END).map((written) => {
    const excerpt = clip(written, EXCERPT_LENGTH);
    const text = oneLine(excerpt.replaceAll('**', '').replace(LINK, '$1'));
    const isFollowUp = event.role !== EventRole.User && /[?？]$/.test(text);
    const merit = meritOf(text) * (isFollowUp ? 0.4 : 1);
    return { event, excerpt, text, terms: termsOf(text), merit, group: event };
  });
}

/** An event in a line, for one that has no sentence: "Bash: npm test", or "Session start". */
export function described(event: StoredEvent): Sentence {
  const { tool_name: tool, tool_input: input, file_path: path } = event.metadata;
  const excerpt = clip(event.text.trim(), EXCERPT_LENGTH);
  const kind = nameIn(EventType, event.eventType).replace(/\B[A-Z]/, (letter) => ` ${letter.toLowerCase()}`);
  const line = oneLine(clip([tool, path ?? input ?? excerpt].filter(Boolean).join(': '), EXCERPT_LENGTH));
  const text = line || kind;
  return { event, excerpt, text, terms: termsOf(text), merit: 1, group: tool };
}

/** A word counts once for each message that has it, and more if it is a name or the user's. */
function vocabularyOf(sentences: readonly Sentence[]): Vocabulary {
  const vocabulary = new Vocabulary();
  const lastSeenIn = new Map<string, StoredEvent>();
  for (const { event, terms } of sentences) {
    for (const { stem, word, isName } of terms) {
      const weight = (isName ? 1.3 : 1) * (event.role === EventRole.User ? 1.3 : 1);
      vocabulary.add(word, lastSeenIn.get(stem) === event ? weight / 4 : weight);
      lastSeenIn.set(stem, event);
    }
  }
  return vocabulary;
}

/** The user's request: the best of their sentences, with a strong preference for early messages. */
function requestIn(sentences: readonly Sentence[], vocabulary: Vocabulary): Sentence | undefined {
  const users = sentences.filter(({ event, terms }) => event.role === EventRole.User && terms.length > 0);
  const messages = [...new Set(users.map(({ event }) => event))];
  const candidates = users.map((sentence) => {
    const merit = clarityOf(sentence.text) / (1 + messages.indexOf(sentence.event));
    return { ...sentence, merit, sentence };
  });
  return vocabulary.pick(candidates, 1)[0]?.sentence;
}

function changesIn(events: readonly StoredEvent[], cite: SegmentMaterial['cite']): TocBullet | undefined {
  const byPath = new Map<string, StoredEvent>();
  for (const event of events) {
    const { tool_name: tool = '', file_path: path, is_error: failed } = event.metadata;
    if (path && !failed && CHANGES_FILES.test(tool)) byPath.set(path, event);
  }
  if (byPath.size === 0) return undefined;
  const named = [...byPath].slice(0, FILES_NAMED);
  const names = named.map(([path]) => clip(oneLine(path.split(/[\\/]/).slice(-2).join('/')), TITLE_LENGTH));
  const rest = byPath.size > named.length ? ` and ${byPath.size - named.length} more` : '';
  const gripIds = named.map(([, event]) => cite(event, described(event).text));
  return { text: `Changed ${names.join(', ')}${rest}`, gripIds };
}

export function asSentence(text: string): string {
  return /[.!?…。！？]["'”’)]?$/.test(text) ? text : `${text.replace(/:$/, '')}.`;
}
