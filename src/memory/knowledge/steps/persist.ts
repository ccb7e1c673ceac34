/** The last two steps of `memorize`. The slow work happens here, and the write is deferred to the end of the run. */
import type { Item, Scope } from '../api/types.js';
import { digestOf } from '../documents/content.js';
import { embeddable } from '../llm/embedder.js';
import type { Components } from '../operations/components.js';
import { catchUpVectors, type CategoryNews, writeSummaries } from '../operations/enrichment.js';
import { attributed } from '../rules/digest.js';
import { isoTime } from '../tables/items.js';
import { commit, type CommitPlan, replacedBy } from './commit.js';
import { completed, type FullDraft } from './drafts.js';
import { builtIn, type MemorizeState, type MemorizeStep } from './state.js';

type ItemChanges = MemorizeState['changes'];

export const persistIndex = (parts: Components): MemorizeStep =>
  builtIn({
    id: 'persist_index',
    requires: ['user', 'began', 'resource', 'content', 'passages', 'items'],
    produces: ['changes'],
    async run({ user, began, resource, content, passages, items }, _, { signal, onCommit }) {
      const drafts = withTargets(parts, user, completed(items, passages));
      const added = drafts.filter(({ repeats }) => repeats === undefined);
      const vectors = (await parts.models.embedder?.embed(added.map(embeddable), signal)) ?? [];
      const embeddings = new Map(added.map(({ id }, at) => [id, vectors[at]]));
      const digest = digestOf(content);
      const plan = { user, began, resource, digest, passages, drafts, embeddings, nowMs: Date.now() };
      const changes = foresee(parts, plan);
      const summaries = await writeSummaries(parts, user, newsOf(parts, user, changes), signal);
      const backlog = vectors[0] && (await catchUpVectors(parts, user, vectors[0].space, signal));
      onCommit(() => summaries(() => commit(parts, plan)));
      if (backlog) onCommit(backlog.write);
      return { changes };
    },
  });

export const respondToMemorize = ({ taxonomy }: Components): MemorizeStep =>
  builtIn({
    id: 'build_response',
    requires: ['resource', 'changes'],
    produces: ['response'],
    run({ resource, changes }) {
      const names = new Set(changes.items.flatMap(({ categories }) => categories));
      const categories = taxonomy.topics.filter(({ name }) => names.has(name)).map((topic) => ({ ...topic }));
      return { response: { resource, categories, ...changes } };
    },
  });

/** Removes references to drafts that a step has dropped. The draft that had the reference then stands by itself. */
function withTargets({ store }: Components, user: Scope, drafts: readonly FullDraft[]): FullDraft[] {
  return store.read(user, (scope) => {
    const earlier = new Set<string>();
    const exists = (id: string): boolean => earlier.has(id) || store.items.byId(scope, id) !== undefined;
    const kept = (id: string | undefined): string | undefined =>
      id !== undefined && exists(id) ? id : undefined;
    return drafts.map((draft) => {
      const [repeats, merges, supersededBy] = [draft.repeats, draft.merges, draft.supersededBy].map(kept);
      const supersedes = draft.supersedes?.filter(exists);
      if (repeats === undefined) earlier.add(draft.id);
      return { ...draft, repeats, merges, supersededBy, supersedes };
    });
  });
}

/** The new items as they will be stored. */
function foresee({ store, taxonomy }: Components, plan: CommitPlan): ItemChanges {
  const { user, resource, passages, drafts, nowMs } = plan;
  const sourceIds = new Map(passages.map(({ id, sourceId }) => [id, sourceId]));
  const added = new Map<string, Item>();
  const stored = (id: string): Item | undefined =>
    store.read(user, (scope) => {
      const item = store.items.byId(scope, id);
      return item && store.items.describe(scope, item);
    });
  for (const draft of drafts) {
    const { id, summary, memoryType, speaker, happenedAt, extra, repeats, merges } = draft;
    const own = draft.passages.flatMap((passage) => sourceIds.get(passage) ?? []);
    const repeated = repeats === undefined ? undefined : added.get(repeats);
    if (repeated) repeated.sourceIds = [...new Set([...repeated.sourceIds, ...own])];
    if (repeats !== undefined) continue;
    const merged = merges === undefined ? undefined : (added.get(merges) ?? stored(merges));
    added.set(id, {
      id,
      summary,
      memoryType,
      speaker,
      categories: taxonomy
        .named(draft.categories ?? [])
        .map(({ name }) => name)
        .sort(),
      happenedAt: happenedAt === null ? null : isoTime(happenedAt),
      extra,
      resourceId: merged?.resourceId ?? resource.id,
      sourceIds: [...new Set([...(merged?.sourceIds ?? []), ...own])],
      supersededBy: draft.supersededBy ?? null,
      createdAt: isoTime(nowMs),
      updatedAt: isoTime(nowMs),
      user,
    });
    for (const older of replacedBy(draft).flatMap((each) => added.get(each) ?? [])) older.supersededBy = id;
  }
  return { items: [...added.values()], superseded: drafts.flatMap(replacedBy) };
}

function newsOf({ store, models }: Components, user: Scope, changes: ItemChanges): Map<string, CategoryNews> {
  const news = new Map<string, CategoryNews>();
  const report = (item: Item, kind: keyof CategoryNews): void => {
    for (const name of item.categories) {
      const entry = news.get(name) ?? { added: [], outdated: [] };
      news.set(name, entry);
      entry[kind].push(attributed(item));
    }
  };
  if (!models.chat) return news;
  for (const item of changes.items) if (item.supersededBy === null) report(item, 'added');
  store.read(user, (scope) => {
    for (const item of changes.superseded.flatMap((id) => store.items.byId(scope, id) ?? []))
      report(store.items.describe(scope, item), 'outdated');
  });
  return news;
}
