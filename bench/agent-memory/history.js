// A made-up history of an agent, the same on every run. Its words follow Zipf's law, as those of real text do.
import { EventRole, EventType } from 'memcloud/memory';

const START_MS = Date.UTC(2023, 0, 1);
const EVENTS_PER_SESSION = 200;
const SESSION_EVERY_MS = 5 * 3_600_000;
const EVENT_EVERY_MS = 15_000;
const VOCABULARY = 50_000;
const SYLLABLES = [...'bdfgklmnprstvz'].flatMap((consonant) =>
  [...'aeiou'].map((vowel) => consonant + vowel),
);

const TURNS = [
  { eventType: EventType.UserMessage, role: EventRole.User, sentences: 1 },
  { eventType: EventType.ToolResult, role: EventRole.Tool, sentences: 4 },
  { eventType: EventType.ToolResult, role: EventRole.Tool, sentences: 4 },
  { eventType: EventType.AssistantMessage, role: EventRole.Assistant, sentences: 3 },
];
const WORDS_PER_SENTENCE = 12;

const spell = (number) =>
  SYLLABLES[number % SYLLABLES.length] +
  (number < SYLLABLES.length ? 'x' : spell(Math.floor(number / SYLLABLES.length)));
/** The commonest first. */
export const WORDS = Array.from({ length: VOCABULARY }, (_, rank) => spell(rank));

/** Numbers from 0 to 1, by Marsaglia's xorshift. */
export function randomFrom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Its ID is in no order, like the UUIDs of Claude Code, which costs the index more than ULIDs would. */
export function eventNumber(n) {
  const random = randomFrom(n);
  const word = () => WORDS[Math.floor(VOCABULARY ** random()) - 1];
  const sentence = () => `The ${Array.from({ length: WORDS_PER_SENTENCE - 1 }, word).join(' ')}.`;
  const { sentences, ...kind } = TURNS[n % TURNS.length];
  const session = Math.floor(n / EVENTS_PER_SESSION);
  return {
    eventId: `${random().toFixed(16).slice(2)}-${n}`,
    sessionId: `session-${session}`,
    timestampMs: START_MS + session * SESSION_EVERY_MS + (n % EVENTS_PER_SESSION) * EVENT_EVERY_MS,
    ...kind,
    text: Array.from({ length: sentences }, sentence).join(' '),
    metadata: kind.role === EventRole.Tool ? { tool_name: 'Read', file_path: `/src/${word()}.ts` } : {},
  };
}
