/** `memcloud/memory`: the client of the memory daemon. */
export { type ErrorCode, MemCloudError } from '../protocol/errors.js';
export { DEFAULT_ENDPOINT } from './api/address.js';
export { type ConnectOptions, MemoryClient, type NewEvent } from './api/client.js';
export { HookEvent, HookEventType, type HookFields, mapHookEvent } from './api/hook-event.js';
export { EventRole, EventType, JobResultStatus, TocLevel } from './api/messages.js';
export type {
  Event,
  EventFilter,
  EventPage,
  Expansion,
  Forgetting,
  Grip,
  Info,
  JobChange,
  JobStatus,
  SchedulerStatus,
  SearchHit,
  Stats,
  TocBullet,
  TocNode,
  TocPage,
} from './api/messages.js';
export * from './knowledge/index.js';
