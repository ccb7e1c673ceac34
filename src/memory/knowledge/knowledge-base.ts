import { setMaxListeners } from 'node:events';
import type * as z from 'zod';
import { type Eventually, ignore } from '../../base/async.js';
import { type Hooks, Pipeline, type Revision, type Step, type StepConfig } from './api/pipeline.js';
import * as Request from './api/requests.js';
import { check } from './api/requests.js';
import { scopeParser, type ScopeParser } from './api/scope.js';
import type * as Api from './api/types.js';
import { Models } from './llm/models.js';
import { categoriesIn, createItem, existing, itemsIn, storedUrl, updateItem } from './operations/catalog.js';
import type { Components } from './operations/components.js';
import { refresh } from './operations/enrichment.js';
import { DEFAULT_CATEGORIES } from './rules/default-categories.js';
import { Taxonomy } from './rules/taxonomy.js';
import { categorizeItems } from './steps/categorize.js';
import { Conflict } from './steps/commit.js';
import { dedupeMerge } from './steps/dedupe.js';
import { extractItems } from './steps/extract.js';
import { ingestResource, preprocess } from './steps/ingest.js';
import { persistIndex, respondToMemorize } from './steps/persist.js';
import {
  embedQuery,
  recallCategories,
  recallItems,
  recallResources,
  respondToRetrieve,
} from './steps/retrieve.js';
import type { MemorizeState, RetrieveState } from './steps/state.js';
import { closed, KnowledgeStore } from './tables/store.js';

/** How often `memorize` is tried. It restarts when another run has changed the facts that it relied on. */
const MEMORIZE_ATTEMPTS = 100;

export interface PipelineStates {
  memorize: MemorizeState;
  retrieve: RetrieveState;
}
export type PipelineName = keyof PipelineStates;

export interface StepTarget<Name extends PipelineName> {
  pipeline: Name;
  targetStepId: string;
}

export interface StepChange<Name extends PipelineName> extends StepTarget<Name> {
  newStep: Step<PipelineStates[Name]>;
}

const MEMORIZE = [
  ingestResource,
  preprocess,
  extractItems,
  dedupeMerge,
  categorizeItems,
  persistIndex,
  respondToMemorize,
];
const RETRIEVE = [embedQuery, recallCategories, recallItems, recallResources, respondToRetrieve];

/** Facts in categories, each with its source, in one SQLite file. Its own failures are `MemCloudError`s. */
export class KnowledgeBase {
  private readonly parts: Components;
  private readonly scopeOf: ScopeParser;
  private readonly pipelines: { [Name in PipelineName]: Pipeline<PipelineStates[Name]> };
  private readonly life = new AbortController();

  constructor(options: Api.KnowledgeBaseOptions) {
    const { path, llm, categories, scopeFields } = check(Request.OPTIONS, options, 'KnowledgeBase');
    const taxonomy = new Taxonomy(categories ?? DEFAULT_CATEGORIES);
    const parts = (this.parts = { taxonomy, models: new Models(llm), store: new KnowledgeStore(path) });
    this.scopeOf = scopeParser(scopeFields);
    const memorize = MEMORIZE.map((step) => step(parts));
    const retrieve = RETRIEVE.map((step) => step(parts));
    this.pipelines = {
      memorize: new Pipeline('memorize', ['request', 'user', 'began'], memorize),
      retrieve: new Pipeline('retrieve', ['query', 'where', 'topK', 'warnings'], retrieve),
    };
    setMaxListeners(0, this.life.signal);
  }

  /** Stores what is new in a conversation, a document or an image. If it fails, it stores nothing. */
  async memorize(request: Api.MemorizeRequest): Promise<Api.Memorized> {
    const { user: given, signal: stop, ...rest } = check(Request.MEMORIZE, request, 'memorize');
    const { store } = this.parts;
    const user = this.scopeOf(given, 'user');
    const run = this.pipelines.memorize.current();
    return this.during(stop, async (signal) => {
      for (let attempt = 1; ; attempt++) {
        const { key, version, removals } = store.read(user, (scope) => scope);
        const first = { request: rest as MemorizeState['request'], user, began: { key, version, removals } };
        const { state, writes } = await run(first, signal);
        try {
          const hasRemoved = store.atomically(() => {
            writes.forEach((write) => write());
            return store.scopes.find(user).removals !== removals;
          });
          if (hasRemoved) store.emptyLog();
          return state.response;
        } catch (error) {
          if (!(error instanceof Conflict) || attempt === MEMORIZE_ATTEMPTS) throw error;
        }
      }
    });
  }

  async retrieve(request: Api.RetrieveRequest): Promise<Api.Retrieved> {
    const { where, query, topK, signal: stop } = check(Request.RETRIEVE, request, 'retrieve');
    const first = { where: this.scopeOf(where, 'where'), query, topK, warnings: [] };
    const run = this.pipelines.retrieve.current();
    return this.during(stop, async (signal) => {
      const { state, writes } = await run(first, signal);
      if (writes.length > 0) this.parts.store.atomically(() => writes.forEach((write) => write()));
      return state.response;
    });
  }

  listCategories(request: Api.Scoped): Promise<Api.Category[]> {
    return this.scoped('listCategories', Request.SCOPED, request, (where) => categoriesIn(this.parts, where));
  }

  /** In the order in which they were stored. */
  listItems(request: Api.ItemFilter): Promise<Api.Item[]> {
    return this.scoped('listItems', Request.ITEM_FILTER, request, (where, filter) =>
      itemsIn(this.parts, where, filter),
    );
  }

  listResources(request: Api.Scoped): Promise<Api.Resource[]> {
    const { store } = this.parts;
    return this.scoped('listResources', Request.SCOPED, request, (where) =>
      store.read(where, (scope) => store.sources.resources(scope)),
    );
  }

  /** Whose memories the file holds, and nothing of what they hold. */
  listScopes(): Promise<Api.Scope[]> {
    const { store } = this.parts;
    return this.during(undefined, () => store.read({}, () => store.scopes.all()));
  }

  /** The item and those that it took the place of, the newest first. */
  itemHistory(request: Api.Scoped & { id: string }): Promise<Api.Item[]> {
    const { store } = this.parts;
    return this.scoped('itemHistory', Request.ONE_ITEM, request, (where, { id }) =>
      store.read(where, (scope) =>
        store.items.history(existing(store, scope, id)).map((item) => store.items.describe(scope, item)),
      ),
    );
  }

  /** Stores an item as it is given, with no resource. */
  async createItem(request: Api.ItemFields & { user: Api.Scope }): Promise<Api.Item> {
    const fields = check(Request.NEW_ITEM, request, 'createItem');
    return this.during(undefined, (signal) =>
      createItem(this.parts, this.scopeOf(fields.user, 'user'), fields, signal),
    );
  }

  updateItem(request: Partial<Api.ItemFields> & Api.Scoped & { id: string }): Promise<Api.Item> {
    return this.scoped('updateItem', Request.ITEM_CHANGE, request, (where, change, signal) =>
      updateItem(this.parts, where, change, signal),
    );
  }

  /** Deletes an item with its history. */
  deleteItem(request: Api.Scoped & { id: string }): Promise<void> {
    const { store } = this.parts;
    return this.scoped('deleteItem', Request.ONE_ITEM, request, (where, { id }) =>
      store.erase(where, (scope) => store.removeItem(scope, existing(store, scope, id))),
    );
  }

  /** Deletes what came from some sources, as if they had never been memorized. Resolves with the number of items. */
  forget(request: Api.SourceFilter): Promise<number> {
    const { store } = this.parts;
    return this.scoped('forget', Request.SOURCE_FILTER, request, (where, filter) =>
      store.erase(where, (scope) => {
        const resourceUrl = filter.resourceUrl && storedUrl(store, scope, filter.resourceUrl);
        return store.removePassages(scope, store.sources.passages(scope, { ...filter, resourceUrl }));
      }),
    );
  }

  /** Deletes everything in a scope. */
  clear(request: Api.Scoped): Promise<void> {
    const { store } = this.parts;
    return this.scoped('clear', Request.SCOPED, request, (where) =>
      store.erase(where, (scope) => store.removeScope(scope)),
    );
  }

  /** Has the models make the vectors and summaries that a scope lacks, as after a change of model or a deletion. */
  refresh(request: Api.Scoped): Promise<{ embedded: number; summarized: number }> {
    return this.scoped('refresh', Request.SCOPED, request, (where, _, signal) =>
      refresh(this.parts, where, signal),
    );
  }

  // Each change to a pipeline returns the number of its new revision, or throws and changes nothing.

  insertStepBefore<Name extends PipelineName>(change: StepChange<Name>): number {
    const pipeline = this.pipelineFor('insertStepBefore', Request.NEW_STEP, change);
    return pipeline.insert('before', change.targetStepId, change.newStep);
  }

  insertStepAfter<Name extends PipelineName>(change: StepChange<Name>): number {
    const pipeline = this.pipelineFor('insertStepAfter', Request.NEW_STEP, change);
    return pipeline.insert('after', change.targetStepId, change.newStep);
  }

  replaceStep<Name extends PipelineName>(change: StepChange<Name>): number {
    const pipeline = this.pipelineFor('replaceStep', Request.NEW_STEP, change);
    return pipeline.replace(change.targetStepId, change.newStep);
  }

  removeStep(change: StepTarget<PipelineName>): number {
    return this.pipelineFor('removeStep', Request.TARGET, change).remove(change.targetStepId);
  }

  configureStep(change: StepTarget<PipelineName> & { config: StepConfig }): number {
    const pipeline = this.pipelineFor('configureStep', Request.NEW_CONFIG, change);
    return pipeline.configure(change.targetStepId, change.config);
  }

  /** A pipeline's revisions, from the first to the current one. */
  revisions(request: { pipeline: PipelineName }): Revision[] {
    return this.pipelineFor('revisions', Request.PIPELINE, request).revisions();
  }

  /** They run around every step of a pipeline, until the function that is returned is called. */
  addHooks<Name extends PipelineName>(request: { pipeline: Name } & Hooks<PipelineStates[Name]>): () => void {
    return this.pipelineFor('addHooks', Request.HOOKS, request).addHooks(request);
  }

  /** Runs that are under way fail, and store nothing. The file is closed when this returns. */
  close(): Promise<void> {
    this.life.abort(closed());
    this.parts.store.close();
    return this.parts.models.close().catch(ignore);
  }

  private pipelineFor<Name extends PipelineName>(
    method: string,
    schema: z.ZodType,
    request: { pipeline: Name },
  ): Pipeline<PipelineStates[Name]> {
    check(schema, request, method);
    return this.pipelines[request.pipeline];
  }

  private scoped<Checked extends { where?: unknown }, T>(
    method: string,
    schema: z.ZodType<Checked>,
    request: unknown,
    work: (where: Api.Scope, checked: Checked, signal: AbortSignal) => Eventually<T>,
  ): Promise<T> {
    return this.during(undefined, (signal) => {
      const checked = check(schema, request ?? {}, method);
      return work(this.scopeOf(checked.where, 'where'), checked, signal);
    });
  }

  /** Gives `work` a signal that aborts with the caller's, or on `close`. */
  private async during<T>(
    stop: AbortSignal | undefined,
    work: (signal: AbortSignal) => Eventually<T>,
  ): Promise<T> {
    const signal = stop ? AbortSignal.any([stop, this.life.signal]) : this.life.signal;
    signal.throwIfAborted();
    try {
      return await work(signal);
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    }
  }
}
