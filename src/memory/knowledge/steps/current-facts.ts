import { sharedStems } from '../../text/words.js';
import type { Embedding } from '../llm/embedding.js';
import type { ItemContent } from '../rules/fact.js';
import { attributeOf, fingerprintOf } from '../rules/fact-matching.js';
import { search } from '../search/search.js';
import type { StoredItem } from '../tables/items.js';
import type { StoredScope } from '../tables/scopes.js';
import type { KnowledgeStore } from '../tables/store.js';
import { factOf, type FullDraft } from './drafts.js';
import type { Passage } from './state.js';

/** How many similar items and drafts a fact is compared with, and how many recent drafts are searched. */
const RELATED = 4;
const RECENT_DRAFTS = 1000;

/** A stored item or an earlier draft. */
export interface KnownFact extends ItemContent {
  readonly id: string;
  /** When the fact was stated. This orders facts, not the date that they mention: a deadline can move either way. */
  readonly saidMs: number;
}

/** Tracks which facts are current while a run works through its drafts, and marks each draft with its outcome. */
export class CurrentFacts {
  private readonly nowMs = Date.now();
  private readonly times: ReadonlyMap<string, number | null>;
  private readonly retired = new Set<string>();
  private readonly drafts = new Map<string, KnownFact>();
  private readonly byHash = new Map<string, KnownFact[]>();

  /** @param removedKeys The keys of the items that this run removes, which nothing may build on. */
  constructor(
    private readonly store: KnowledgeStore,
    private readonly removedKeys: ReadonlySet<number>,
    passages: readonly Passage[],
  ) {
    this.times = new Map(passages.map(({ id, atMs }) => [id, atMs]));
  }

  known(draft: FullDraft): KnownFact {
    const saidMs = this.times.get(draft.passages.at(-1) ?? '') ?? this.nowMs;
    return { ...factOf(draft), id: draft.id, saidMs };
  }

  having(scope: StoredScope, column: 'fingerprint' | 'attribute', hash: string): KnownFact[] {
    const stored = this.ofStored(this.store.items.having(scope, column, hash));
    return [...stored, ...(this.byHash.get(hash) ?? []).filter(this.isCurrent)];
  }

  like(scope: StoredScope, { summary }: ItemContent, embedding: Embedding | undefined): KnownFact[] {
    const { hits } = search(this.store, scope, { text: summary, categories: [], embedding }, RELATED);
    const sharedWith = sharedStems(summary);
    const drafts = [...this.drafts.values()]
      .slice(-RECENT_DRAFTS)
      .filter(this.isCurrent)
      .map((known) => ({ known, shared: sharedWith(known.summary) }))
      .filter(({ shared }) => shared > 0)
      .sort((a, b) => b.shared - a.shared);
    const stored = this.ofStored(hits.map(({ item }) => item));
    return [...stored, ...drafts.slice(0, RELATED).map(({ known }) => known)];
  }

  readonly isCurrent = ({ id }: { id: string }): boolean => !this.retired.has(id);

  add(draft: FullDraft): void {
    const known = this.known(draft);
    this.drafts.set(known.id, known);
    for (const hash of [fingerprintOf(known), attributeOf(known)?.name])
      if (hash) this.byHash.set(hash, [...(this.byHash.get(hash) ?? []).filter(this.isCurrent), known]);
  }

  repeat(draft: FullDraft, of: KnownFact): void {
    draft.repeats = of.id;
    this.retired.add(draft.id);
  }

  merge(draft: FullDraft, into: KnownFact, summary: string): void {
    Object.assign(draft, { summary, merges: into.id });
    this.retired.add(into.id);
    this.add(draft);
  }

  /** The one that was said later stays current. */
  contradict(draft: FullDraft, rival: KnownFact): void {
    const { saidMs } = this.known(draft);
    if (saidMs < rival.saidMs) draft.supersededBy = rival.id;
    else draft.supersedes = [...(draft.supersedes ?? []), rival.id];
    this.retired.add(saidMs < rival.saidMs ? draft.id : rival.id);
  }

  private ofStored(items: readonly StoredItem[]): KnownFact[] {
    return items
      .filter(({ key }) => !this.removedKeys.has(key))
      .map((item) => ({
        ...item,
        saidMs: this.store.sources.lastSaid(item.key) ?? item.atMs ?? item.createdMs,
      }))
      .filter(this.isCurrent);
  }
}
