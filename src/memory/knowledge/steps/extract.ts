import * as z from 'zod';
import type { ChatModel } from '../llm/chat-model.js';
import type { Components } from '../operations/components.js';
import { attributed } from '../rules/digest.js';
import { memoryTypeOf } from '../rules/memory-type.js';
import type { Taxonomy } from '../rules/taxonomy.js';
import { splitByTopic } from '../rules/text-splitting.js';
import { inPrompts } from './drafts.js';
import { builtIn, type Draft, type MemorizeStep, type Passage } from './state.js';

const CONFIG = z.object({
  /** Added to the model's, such as "Keep only what concerns the customer." */
  instructions: z.string().default(''),
  /** In characters. The default fits a context of 4,096 tokens. */
  promptLength: z.int().min(1).default(6000),
});

export const extractItems = ({ models, taxonomy }: Components): MemorizeStep =>
  builtIn({
    id: 'extract_items',
    requires: ['passages'],
    produces: ['items'],
    config: CONFIG,
    async run({ passages }, config, { signal }) {
      const unread = passages.filter(({ isUnread }) => isUnread);
      if (models.chat) return { items: await extracted(models.chat, unread, config, signal) };
      return { items: unread.flatMap((passage) => quoted(passage, taxonomy)) };
    },
  });

/** With no model, an item is a passage's own words. */
function quoted({ id, text, speaker, atMs, heading }: Passage, taxonomy: Taxonomy): Draft[] {
  return splitByTopic(text, taxonomy, speaker !== null).map((summary) => ({
    summary,
    memoryType: memoryTypeOf(summary),
    speaker,
    happenedAt: atMs,
    extra: heading === null ? {} : { heading },
    passages: [id],
  }));
}

function shown({ text, speaker, atMs, heading }: Passage): string {
  const day = atMs === null ? null : new Date(atMs).toUTCString().slice(0, 'Thu, 01 Jan 1970'.length);
  const setting = [day, heading].filter(Boolean).join('; ');
  return (setting && `(${setting}) `) + attributed({ summary: text, speaker });
}

async function extracted(
  reader: ChatModel,
  passages: readonly Passage[],
  { instructions, promptLength }: z.output<typeof CONFIG>,
  signal: AbortSignal,
): Promise<Draft[]> {
  const drafts: Draft[] = [];
  for (const batch of inPrompts(passages, (passage) => shown(passage).length, promptLength))
    for (const { text, type, date, sources } of await reader.extract(batch, shown, instructions, signal))
      drafts.push({
        summary: text,
        memoryType: type,
        happenedAt: date ?? sources.at(-1)?.atMs,
        passages: [...new Set(sources.map(({ id }) => id))],
      });
  return drafts;
}
