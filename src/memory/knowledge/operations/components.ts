import type { Models } from '../llm/models.js';
import type { Taxonomy } from '../rules/taxonomy.js';
import type { Store } from '../tables/store.js';

/** What the built-in steps work with. */
export interface Parts {
  readonly store: Store;
  readonly taxonomy: Taxonomy;
  readonly models: Models;
}
