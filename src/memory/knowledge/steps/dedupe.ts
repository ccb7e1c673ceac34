/** Finds the drafts that repeat, refine or contradict what is known, or one another. */
import * as z from 'zod';
import type { Scope } from '../api/types.js';
import type { Relation } from '../llm/chat-model.js';
import { embeddable } from '../llm/embedder.js';
import type { Components } from '../operations/components.js';
import { attributed } from '../rules/digest.js';
import { attributeOf, fingerprintOf, standsAlone } from '../rules/fact-matching.js';
import type { StoredScope } from '../tables/scopes.js';
import { CurrentFacts, type KnownFact } from './current-facts.js';
import { completed, factOf, type FullDraft } from './drafts.js';
import { vanished } from './ingest.js';
import { builtIn, type MemorizeStep } from './state.js';

const DRAFTS_PER_PROMPT = 12;

export const dedupeMerge = (parts: Components): MemorizeStep =>
  builtIn({
    id: 'dedupe_merge',
    requires: ['user', 'resource', 'passages', 'items'],
    produces: ['items'],
    config: z.object({ supersede: z.boolean().default(true) }),
    async run({ user, resource, passages, items }, { supersede }, { signal }) {
      const { store, models } = parts;
      const drafts = completed(items, passages);
      const removedKeys = store.read(user, (scope) =>
        store.sources.dependents(vanished(store.sources, scope, resource, passages)),
      );
      const facts = new CurrentFacts(store, new Set(removedKeys), passages);
      // Two documents may each have their own "The report is due on Friday".
      const byRule =
        supersede && !models.chat && (resource.modality === 'conversation' || resource.url === null);
      for (let at = 0; at < drafts.length; at += DRAFTS_PER_PROMPT) {
        const batch = drafts.slice(at, at + DRAFTS_PER_PROMPT);
        store.read(user, (scope) => {
          for (const draft of batch) settleByWording(facts, scope, draft, byRule);
        });
        for (const [draft, relation, other] of await askModel(parts, user, facts, batch, signal))
          if (supersede || relation.kind === 'same') settle(facts, draft, relation, other);
      }
      return { items: drafts };
    },
  });

function settleByWording(facts: CurrentFacts, scope: StoredScope, draft: FullDraft, byRule: boolean): void {
  const fact = factOf(draft);
  const [duplicate] = standsAlone(fact) ? facts.having(scope, 'fingerprint', fingerprintOf(fact)) : [];
  if (duplicate) return facts.repeat(draft, duplicate);
  const attribute = byRule ? attributeOf(fact) : undefined;
  const rivals = attribute ? facts.having(scope, 'attribute', attribute.name) : [];
  for (const rival of rivals.sort((a, b) => b.saidMs - a.saidMs))
    if (facts.isCurrent(draft) && attributeOf(rival)?.value !== attribute?.value)
      facts.contradict(draft, rival);
  facts.add(draft);
}

/** Shows the model the drafts beside the facts that are most like them. */
async function askModel(
  { store, models }: Components,
  user: Scope,
  facts: CurrentFacts,
  batch: readonly FullDraft[],
  signal: AbortSignal,
): Promise<(readonly [FullDraft, Relation, KnownFact])[]> {
  const fresh = batch.filter(facts.isCurrent);
  if (!models.chat) return [];
  const embeddings = await models.embedder?.embed(fresh.map(embeddable), signal);
  const related = store.read(user, (scope) =>
    fresh.flatMap((draft, at) => facts.like(scope, factOf(draft), embeddings?.[at])),
  );
  const byId = new Map(related.map((fact) => [fact.id, fact]));
  for (const { id } of fresh) byId.delete(id);
  const known = [...byId.values()];
  const all = [...known, ...fresh.map((draft) => facts.known(draft))];
  if (all.length < 2) return [];
  const relations = await models.chat.compare(known.map(attributed), fresh.map(attributed), signal);
  return relations
    .sort((a, b) => a.fact - b.fact)
    .flatMap((relation) => {
      const [draft, other] = [fresh[relation.fact - known.length], all[relation.other]];
      return draft && other ? [[draft, relation, other] as const] : [];
    });
}

/** A model may give several relations for one draft. Those that conflict with earlier ones are skipped. */
function settle(facts: CurrentFacts, draft: FullDraft, relation: Relation, other: KnownFact): void {
  if (!facts.isCurrent(draft) || !facts.isCurrent(other)) return;
  if (relation.kind === 'contradicts') facts.contradict(draft, other);
  else if (draft.merges !== undefined) return;
  else if (relation.kind === 'refines') facts.merge(draft, other, relation.merged);
  else if (draft.supersedes === undefined) facts.repeat(draft, other);
}
