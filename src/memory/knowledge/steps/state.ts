/** The state that the steps of the two pipelines pass on. Each key exists once the step that produces it has run. */
import * as z from 'zod';
import type { Eventually } from '../../../base/async.js';
import type { Step, StepContext } from '../api/pipeline.js';
import { check } from '../api/requests.js';
import type * as Api from '../api/types.js';
import type { Block } from '../documents/blocks.js';
import type { Content } from '../documents/content.js';
import type { Embedding } from '../llm/embedding.js';

/** A message or a paragraph, or a piece of a long one. */
export interface Passage extends Block {
  /** The same each time that it is memorized. */
  readonly id: string;
  /** False if it has been read before, and so gives no items. */
  readonly isUnread: boolean;
}

/** An item that is yet to be stored. The last four fields hold the IDs of stored items, or of earlier drafts. */
export interface Draft extends Api.ItemFields {
  id?: string | undefined;
  speaker?: string | null | undefined;
  /** The IDs of the passages that it came from. The default is all that are unread. */
  passages?: string[] | undefined;
  /** It is that item over again, and only adds to its sources. */
  repeats?: string | undefined;
  /** It takes their place. */
  supersedes?: string[] | undefined;
  /** It was written from that item too, and takes its place. */
  merges?: string | undefined;
  /** It comes too late, and goes straight into that item's history. */
  supersededBy?: string | undefined;
}

export interface MemorizeState {
  request: Omit<Api.MemorizeRequest, 'user' | 'signal'>;
  readonly user: Api.Scope;
  /** The scope's counters when the run began, which tell `persist_index` what others have written since. */
  readonly began: { readonly key: number; readonly version: number; readonly removals: number };
  resource: Api.Resource;
  content: Content;
  passages: Passage[];
  items: Draft[];
  /** What the run will have added and superseded, once it commits. */
  changes: Pick<Api.Memorized, 'items' | 'superseded'>;
  response: Api.Memorized;
  [key: string]: unknown;
}

export interface RetrieveState {
  query: string;
  readonly where: Api.Scope;
  topK: number;
  warnings: string[];
  /** Null with no embedding model. */
  embedding: Embedding | null;
  /** The names of the categories that the query is about, the likeliest first. */
  categories: string[];
  items: Api.Scored<Api.Item>[];
  resources: Api.Scored<Api.Resource>[];
  response: Api.Retrieved;
  [key: string]: unknown;
}

export type MemorizeStep = Step<MemorizeState>;
export type RetrieveStep = Step<RetrieveState>;

/** A built-in step. Its config has a schema, whose defaults it starts with, and `run` gives the keys that it sets. */
export function builtIn<State, Config extends z.ZodObject>(step: {
  id: string;
  requires: string[];
  produces: string[];
  config?: Config;
  run: (state: State, config: z.output<Config>, context: StepContext) => Eventually<Partial<State>>;
}): Step<State> {
  const schema = (step.config ?? z.object({})).strict();
  const checkConfig = (config: unknown): z.output<Config> =>
    check(schema, config, 'config') as z.output<Config>;
  return {
    ...step,
    config: checkConfig({}),
    checkConfig,
    run: async (state, context) => ({
      ...state,
      ...(await step.run(state, checkConfig(context.config), context)),
    }),
  };
}
