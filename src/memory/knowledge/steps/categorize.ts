import * as z from 'zod';
import { embeddable } from '../llm/embedder.js';
import type { Components } from '../operations/components.js';
import { completed, inPrompts } from './drafts.js';
import { builtIn, type MemorizeStep } from './state.js';

const PROMPT_LENGTH = 4000;

/** Categorizes the drafts that have no category. Keywords decide if no model names a valid one. */
export const categorizeItems = ({ models, taxonomy }: Components): MemorizeStep =>
  builtIn({
    id: 'categorize_items',
    requires: ['passages', 'items'],
    produces: ['items'],
    config: z.object({ maxCategories: z.int().min(1).default(3) }),
    async run({ items, passages }, { maxCategories }, { signal }) {
      const drafts = completed(items, passages);
      const unfiled = drafts.filter(
        ({ repeats, categories }) => repeats === undefined && !categories?.length,
      );
      for (const batch of inPrompts(unfiled, ({ summary }) => summary.length, PROMPT_LENGTH)) {
        const answers = await models.chat?.categorize(batch.map(embeddable), taxonomy.topics, signal);
        for (const [at, draft] of batch.entries()) {
          const chosen = (answers?.[at] ?? []).flatMap((name) => taxonomy.find(name)?.name ?? []);
          const names = chosen.length > 0 ? chosen : taxonomy.about(embeddable({ ...draft, speaker: null }));
          draft.categories = names.slice(0, maxCategories);
        }
      }
      return { items: drafts };
    },
  });
