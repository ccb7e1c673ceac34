/** The steps of `retrieve`: from categories, to items, to the resources that those came from. */
import * as z from 'zod';
import { plural } from '../../../base/text.js';
import { ModelFailure } from '../../shared/model-client.js';
import { categoriesIn } from '../operations/catalog.js';
import type { Components } from '../operations/components.js';
import { search } from '../search/search.js';
import { builtIn, type RetrieveStep } from './state.js';

export const embedQuery = ({ models }: Components): RetrieveStep =>
  builtIn({
    id: 'embed_query',
    requires: ['query', 'warnings'],
    produces: ['embedding'],
    async run({ query, warnings }, _, { signal }) {
      try {
        return { embedding: (await models.embedder?.embed([query], signal))?.[0] ?? null };
      } catch (error) {
        if (!(error instanceof ModelFailure)) throw error;
        const warning = `${error.message} Items were found by their words alone.`;
        return { embedding: null, warnings: [...warnings, warning] };
      }
    },
  });

export const recallCategories = ({ taxonomy }: Components): RetrieveStep =>
  builtIn({
    id: 'recall_categories',
    requires: ['query'],
    produces: ['categories'],
    config: z.object({ maxCategories: z.int().min(0).default(3) }),
    run: ({ query }, { maxCategories }) => ({ categories: taxonomy.about(query).slice(0, maxCategories) }),
  });

export const recallItems = ({ store }: Components): RetrieveStep =>
  builtIn({
    id: 'recall_items',
    requires: ['where', 'topK', 'warnings', 'query', 'categories'],
    produces: ['items'],
    config: z.object({ minScore: z.number().min(0).max(1).default(0) }),
    run: ({ where, query, categories, embedding, topK, warnings }, { minScore }) =>
      store.read(where, (scope) => {
        const question = { text: query, categories, embedding: embedding ?? undefined };
        const { hits, unembedded } = search(store, scope, question, topK);
        const gap = `${plural(unembedded, 'item')} had no vector of ${embedding?.space ?? ''}, and could be found by words alone. refresh() embeds them.`;
        return {
          items: hits.flatMap(({ item, score }) =>
            score < minScore ? [] : { ...store.items.describe(scope, item), score },
          ),
          warnings: unembedded > 0 ? [...warnings, gap] : warnings,
        };
      }),
  });

export const recallResources = ({ store }: Components): RetrieveStep =>
  builtIn({
    id: 'recall_resources',
    requires: ['where', 'items'],
    produces: ['resources'],
    run({ where, items }) {
      const scores = bestOf(items.map(({ resourceId, score }) => [resourceId, score]));
      const resources = store.read(where, (scope) =>
        [...scores].flatMap(([id, score]) => {
          const resource = id === null ? undefined : store.sources.resource(scope, 'id', id);
          return resource ? { ...resource, score } : [];
        }),
      );
      return { resources };
    },
  });

/** A category gets the score of its best item, or half of that if the query is not about the category. */
export const respondToRetrieve = (parts: Components): RetrieveStep =>
  builtIn({
    id: 'build_response',
    requires: ['where', 'warnings', 'categories', 'items', 'resources'],
    produces: ['response'],
    config: z.object({ maxCategories: z.int().min(0).default(3) }),
    run({ where, categories: asked, items, resources, warnings }, { maxCategories }) {
      const scores = bestOf<string>(
        items.flatMap(({ categories, score }) =>
          categories.map((name): [string, number] => [name, asked.includes(name) ? score : score / 2]),
        ),
      );
      const names = [...scores.keys()].slice(0, maxCategories);
      const found = categoriesIn(parts, where, names);
      const categories = found.map((each) => ({ ...each, score: scores.get(each.name) ?? 0 }));
      return { response: { categories, items, resources, warnings } };
    },
  });

/** Each key with its highest score, the best first. */
function bestOf<Key>(scored: [Key, number][]): Map<Key, number> {
  const best = new Map<Key, number>();
  for (const [key, score] of scored.sort(([, a], [, b]) => b - a)) if (!best.has(key)) best.set(key, score);
  return best;
}
