import type { Models } from '../llm/models.js';
import type { Taxonomy } from '../rules/taxonomy.js';
import type { KnowledgeStore } from '../tables/store.js';

export interface Components {
  readonly store: KnowledgeStore;
  readonly taxonomy: Taxonomy;
  readonly models: Models;
}
