// TypeScript 6 loads no @types package unless it is asked to, and these types name Buffer and Readable.
/// <reference types="node" preserve="true" />
export { type ErrorCode, MemCloudError } from '../base/errors.js';
export type { Mode } from '../protocol/fields.js';
export type * from '../protocol/reports.js';
export type { Admin, DepartureOptions, HttpAccess, Invite } from './admin.js';
export { type Flushed, MemCloud } from './client.js';
export type { ClientOptions } from './endpoint.js';
export type { NearCacheStats } from './near-cache/near-cache.js';
export type {
  CallOptions,
  Handle,
  Id,
  Range,
  Stored,
  StoredStream,
  StreamOptions,
  WriteOptions,
} from './options.js';
export type { Source } from './send-stream.js';
