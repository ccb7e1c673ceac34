// TypeScript 6 loads no @types package unless it is asked to, and these types name Buffer.
/// <reference types="node" preserve="true" />
export type {
  LogLine,
  QueueStatus,
  RequestState,
  ServiceSpec,
  ServiceStatus,
  WorkerState,
  WorkerStatus,
} from '../../protocol/services.js';
export { type ClientOptions, type ErrorCode, MemCloud, MemCloudError } from '../../sdk/index.js';
export type { ApiOptions } from '../../sdk/endpoint.js';
export { MemRun } from '../../sdk/memrun.js';
export { JsonText } from '../../sdk/memrun-payload.js';
export type * from '../../sdk/memrun-options.js';
export type { Context, FetchOptions, UploadOptions } from '../handler/context.js';
export type { Handler, HandlerOptions, InitHandler, ServiceOptions } from '../handler/declaration.js';
export { MemoryService } from './service.js';
export { type ServeOptions, type Server } from '../serve/server.js';
