import type { MemoryType } from '../api/types.js';
import { TIME_WORDS } from './cues.js';

/** English phrases that indicate a memory type. The first match wins. */
const SIGNS: readonly (readonly [MemoryType, RegExp])[] = [
  ['tool', /```|`[^`\s]+ [^`]+`|(?:^|\s)--[a-z]+|\b(?:npm|npx|git|docker|kubectl|cargo|pip) [a-z]+\b/],
  [
    'skill',
    /\b(?:knows? how to|(?:good|skilled|experienced) (?:at|in|with)|fluent|learn(?:ed|t) to|can (?:speak|play))\b/i,
  ],
  [
    'behavior',
    /\b(?:usually|always|often|tends? to|habit|routine|daily|weekly|(?:every|each) (?:\w*day|morning|evening|night|week\w*))\b/i,
  ],
  ['event', TIME_WORDS],
  [
    'profile',
    /\b(?:I(?:['’]m| am)|my [\w ]{1,30} is|(?:I|user)(?: \w+| don['’]t)? (?:like|love|hate|prefer|enjoy|live|work)s?|favou?rite|allergic)\b/i,
  ],
  [
    'event',
    /\b(?:I|we)(?: just| finally)? (?:[a-z]+[a-df-z]ed|went|met|bought|got|took|had|made|saw|won)\b|\b(?:is|are) due\b/i,
  ],
];

export function memoryTypeOf(text: string): MemoryType {
  return SIGNS.find(([, sign]) => sign.test(text))?.[0] ?? 'knowledge';
}
