export {
  KnowledgeBase,
  type PipelineName,
  type PipelineStates,
  type StepChange,
  type StepTarget,
} from './knowledge-base.js';
export type { Hooks, Revision, Step, StepConfig, StepContext } from './api/pipeline.js';
export { DEFAULT_CATEGORIES } from './rules/default-categories.js';
export type { Draft, MemorizeState, Passage, RetrieveState } from './steps/state.js';
export * from './api/types.js';
