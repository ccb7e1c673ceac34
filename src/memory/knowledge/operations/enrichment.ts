/**
 * The summaries and vectors that models add to stored items. Each function calls the model first, and returns a write
 * that stores only the results that are still valid by then.
 */
import { ignore } from '../../../base/async.js';
import { Declined } from '../../shared/model-client.js';
import { clip } from '../../text/clip.js';
import type { Scope } from '../api/types.js';
import { embeddable, EMBEDDING_BATCH } from '../llm/embedder.js';
import { attributed, DIGEST_SOURCES } from '../rules/digest.js';
import type { Components } from './components.js';

const SHOWN_LENGTH = 300;

export interface CategoryNews {
  readonly added: string[];
  readonly outdated: string[];
}

/**
 * Asks the model to update the categories' summaries with the added and outdated facts. A category with no summary gets
 * one from its latest items. The returned function applies the change itself, and then stores the summaries.
 */
export async function writeSummaries(
  { store, taxonomy, models }: Components,
  user: Scope,
  news: ReadonlyMap<string, CategoryNews>,
  signal: AbortSignal,
): Promise<(change: () => void) => void> {
  const began = store.read(user, (scope) => scope);
  const written: { name: string; summary: string; version: number }[] = [];
  for (const [name, { added, outdated }] of news) {
    const { stored, lines } = store.read(user, (scope) => {
      const stored = store.categories.all(scope).find((category) => category.name === name);
      const lines = stored?.summary === null ? store.categories.latest(stored, DIGEST_SOURCES) : [];
      return { stored, lines };
    });
    const topic = taxonomy.find(name) ?? stored ?? taxonomy.other;
    const facts = [...lines.map(attributed).filter((line) => !outdated.includes(line)), ...added];
    let summary = stored?.summary ?? null;
    // An existing summary is rewritten even if no fact was added, since some may be outdated.
    const end = Math.max(facts.length, summary === null ? 0 : 1);
    try {
      for (let at = 0; models.chat && at < end; at += DIGEST_SOURCES) {
        const shown = facts.slice(at, at + DIGEST_SOURCES).map((fact) => clip(fact, SHOWN_LENGTH));
        summary = await models.chat.summarize(topic, summary, shown, outdated, signal);
      }
      if (summary !== null) written.push({ name, summary, version: stored?.version ?? 0 });
    } catch (error) {
      if (!(error instanceof Declined)) throw error; // Otherwise the category's digest stands in.
    }
  }
  return (change) => {
    const versions = new Map(
      store.categories.all(store.scopes.find(user)).map((each) => [each.name, each.version]),
    );
    change();
    const scope = store.scopes.find(user);
    // If anything was removed, by this change or another, the summaries are dropped because they may mention it.
    if (scope.removals !== began.removals || (began.key !== 0 && scope.key !== began.key)) return;
    for (const { name, summary, version } of written)
      if ((versions.get(name) ?? 0) === version) store.categories.setSummary(scope, name, summary);
  };
}

/** Embeds a batch of the items that have no vector in a space, as after a change of model. Undefined if there are none. */
export async function catchUpVectors(
  { store, models }: Components,
  user: Scope,
  space: string,
  signal: AbortSignal,
): Promise<{ count: number; write: () => void } | undefined> {
  const items = store.read(user, (scope) =>
    store.vectors.lacking(scope, space, EMBEDDING_BATCH).flatMap((id) => store.items.byId(scope, id) ?? []),
  );
  const embeddings = (await models.embedder?.embed(items.map(embeddable), signal)) ?? [];
  // If the model's vector size has changed again meanwhile, the next call embeds these items.
  if (embeddings[0]?.space !== space) return undefined;
  const write = (): void =>
    store.write(user, (scope) => {
      for (const [at, item] of items.entries()) {
        const current = store.items.byId(scope, item.id);
        if (current && embeddable(current) === embeddable(item))
          store.vectors.put(scope, item.key, embeddings[at]);
      }
    });
  return { count: items.length, write };
}

export async function refresh(
  parts: Components,
  user: Scope,
  signal: AbortSignal,
): Promise<{ embedded: number; summarized: number }> {
  const { store, models } = parts;
  let embedded = 0;
  // The size of the model's vectors is known only from a reply.
  for (const { space } of (await models.embedder?.embed(['size'], signal)) ?? [])
    for (let batch; (batch = await catchUpVectors(parts, user, space, signal)); embedded += batch.count)
      batch.write();

  const unsummarized = (): string[] =>
    store.read(user, (scope) =>
      store.categories.all(scope).flatMap(({ name, summary }) => (summary === null ? name : [])),
    );
  const names = unsummarized();
  const news = new Map(names.map((name) => [name, { added: [], outdated: [] }]));
  const write = await writeSummaries(parts, user, news, signal);
  store.atomically(() => write(ignore));
  const left = unsummarized();
  return { embedded, summarized: names.filter((name) => !left.includes(name)).length };
}
