/** Reads and changes a scope's records directly, outside the pipelines. */
import { randomUUID } from 'node:crypto';
import type * as z from 'zod';
import { notFound, orUndefined } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import type { ITEM_CHANGE, ITEM_FILTER, NEW_ITEM } from '../api/requests.js';
import type { Category, Item, Scope } from '../api/types.js';
import { nameOf } from '../documents/fetch.js';
import { embeddable } from '../llm/embedder.js';
import type { ItemContent } from '../rules/fact.js';
import { memoryTypeOf } from '../rules/memory-type.js';
import type { StoredItem } from '../tables/items.js';
import type { StoredScope } from '../tables/scopes.js';
import type { KnowledgeStore } from '../tables/store.js';
import type { Components } from './components.js';

/** Throws if the item is not in this scope. An item of another scope gets the same error as one that does not exist. */
export function existing(store: KnowledgeStore, scope: StoredScope, id: string): StoredItem {
  const item = store.items.byId(scope, id);
  if (item) return item;
  throw notFound(`There is no item ${quote(id)} in this scope.`);
}

/** @param names The default is the configured categories, and any earlier ones that still have items. */
export function categoriesIn(
  { store, taxonomy }: Components,
  where: Scope,
  names?: readonly string[],
): Category[] {
  return store.read(where, (scope) => {
    const rows = new Map(store.categories.all(scope).map((row) => [row.name, row]));
    const describe = (name: string): Category => {
      const row = rows.get(name);
      return {
        name,
        description: (taxonomy.find(name) ?? row)?.description ?? '',
        ...(row ? store.categories.overview(scope, row) : { summary: '', itemCount: 0 }),
        user: where,
      };
    };
    if (names) return names.map(describe);
    const configured = taxonomy.topics.map(({ name }) => name);
    const earlier = [...rows.keys()].filter((name) => !configured.includes(name)).map(describe);
    return [...configured.map(describe), ...earlier.filter(({ itemCount }) => itemCount > 0)];
  });
}

export function itemsIn(
  { store, taxonomy }: Components,
  where: Scope,
  filter: z.output<typeof ITEM_FILTER>,
): Item[] {
  return store.read(where, (scope) => {
    const { category: typed, after } = filter;
    const isAsIs = typed === undefined || store.categories.all(scope).some(({ name }) => name === typed);
    const category = isAsIs ? typed : taxonomy.named([typed])[0]?.name;
    const afterKey = after === undefined ? undefined : existing(store, scope, after).key;
    const items = store.items.list(scope, { ...filter, category, afterKey });
    return items.map((item) => store.items.describe(scope, item));
  });
}

/** The URL under which a resource is stored. A file's is its absolute path, even if a relative one is typed. */
export function storedUrl(store: KnowledgeStore, scope: StoredScope, typed: string): string {
  if (typed === '' || store.sources.resource(scope, 'url', typed)) return typed;
  return orUndefined(() => nameOf(typed)) ?? typed; // It may be only a name, which nothing can be read from.
}

export async function createItem(
  { store, taxonomy, models }: Components,
  user: Scope,
  fields: z.output<typeof NEW_ITEM>,
  signal: AbortSignal,
): Promise<Item> {
  const { summary, memoryType = memoryTypeOf(summary), happenedAt = null, extra = {} } = fields;
  const fact: ItemContent = { summary, memoryType, speaker: null, atMs: happenedAt, extra };
  const topics = taxonomy.named(fields.categories ?? taxonomy.about(summary));
  const [embedding] = (await models.embedder?.embed([embeddable(fact)], signal)) ?? [];
  return store.write(user, (scope) => {
    const id = randomUUID();
    const { key } = store.items.add(scope, id, fact, Date.now());
    store.items.index(key, fact);
    for (const topic of topics) store.categories.link(scope, key, topic);
    if (embedding) store.vectors.put(scope, key, embedding);
    return store.items.describe(scope, existing(store, scope, id));
  });
}

/** Fields that the change omits keep their values, including the categories. */
export async function updateItem(
  { store, taxonomy, models }: Components,
  where: Scope,
  { id, categories, ...change }: z.output<typeof ITEM_CHANGE>,
  signal: AbortSignal,
): Promise<Item> {
  const changed = (item: StoredItem): ItemContent => ({
    summary: change.summary ?? item.summary,
    memoryType: change.memoryType ?? item.memoryType,
    speaker: item.speaker,
    atMs: change.happenedAt === undefined ? item.atMs : change.happenedAt,
    extra: change.extra ?? item.extra,
  });
  const topics = categories && taxonomy.named(categories);
  const before = store.read(where, (scope) => existing(store, scope, id));
  const text = embeddable(changed(before));
  const [embedding] =
    text === embeddable(before) ? [] : ((await models.embedder?.embed([text], signal)) ?? []);
  return store.erase(where, () => {
    const scope = store.scopes.advance(where);
    const current = existing(store, scope, id);
    const fact = changed(current);
    store.items.update(scope, current.key, fact);
    if (embeddable(fact) !== embeddable(current))
      store.vectors.put(scope, current.key, embeddable(fact) === text ? embedding : undefined);
    if (topics) store.categories.unlink(current.key);
    for (const topic of topics ?? []) store.categories.link(scope, current.key, topic);
    return store.items.describe(scope, existing(store, scope, id));
  });
}
