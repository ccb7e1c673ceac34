/** `memcloud/memory`: the client of the memory daemon, and the knowledge base. */
export { type ErrorCode, MemCloudError } from '../base/errors.js';
export { DEFAULT_ENDPOINT } from './api/address.js';
export { type ConnectOptions, MemoryClient, type NewEvent } from './api/client.js';
export { HookEvent, HookEventType, type HookFields, mapHookEvent } from './api/hook-event.js';
export { EventRole, EventType, JobResultStatus, TocLevel } from './api/messages.js';
export type {
  Event,
  EventFilter,
  EventPage,
  Expansion,
  Fact,
  FactCategory,
  FactResource,
  Forgetting,
  Grip,
  Info,
  JobChange,
  JobStatus,
  Learned,
  MemorizeFile,
  Recollection,
  SchedulerStatus,
  SearchHit,
  Stats,
  TocBullet,
  TocNode,
  TocPage,
} from './api/messages.js';
export * from './knowledge/index.js';
