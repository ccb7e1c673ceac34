/** What a memrun service is, and what a node says about one. `memrun --json` prints these objects. */
import { badRequest, type ErrorCode, type MemCloudError, tooLarge } from '../base/errors.js';
import { quote } from '../base/text.js';
import { formatSize, KiB, MiB } from '../base/units.js';

export const MAX_SERVICE_NAME_LENGTH = 63;
export const MAX_BUNDLE_BYTES = 32 * MiB;
export const MAX_DEPENDENCIES = 128;
export const MAX_WORKERS_PER_SERVICE = 64;
/** The smallest memory limit of a worker. An idle Node process uses nearly this much. */
export const MIN_WORKER_MEMORY_BYTES = 64 * MiB;
export const MAX_PAYLOAD_BYTES = 16 * MiB;
export const MAX_RESULT_BYTES = 16 * MiB;
/** An error's message, with its stack, is cut to this length. */
export const MAX_ERROR_LENGTH = 8 * KiB;

/** A service's declaration, with the defaults filled in and without its `env`, which not every member sees. */
export interface ServiceSpec {
  name: string;
  memoryBytes: number;
  diskBytes: number;
  minWorkers: number;
  maxWorkers: number;
  concurrency: number;
  /** How many requests may wait for one worker. */
  queueLimit: number;
  timeoutMs: number;
  /** How long a worker must have been unneeded before it is stopped. */
  idleMs: number;
  /** How many times a submitted request is tried at most. */
  maxAttempts: number;
  /** The payload's fields that pick the worker. With none, the least busy one is picked. */
  stickyKey: string[];
}

/** A name is a DNS label, so that it is safe in a path and a URL. Any letter case means the same service. */
export function parseServiceName(text: string): string {
  const name = text.trim().toLowerCase();
  if (name.length <= MAX_SERVICE_NAME_LENGTH && /^[a-z\d]([a-z\d-]*[a-z\d])?$/.test(name)) return name;
  throw badRequest(
    `${quote(text)} is not a service name. Use up to ${MAX_SERVICE_NAME_LENGTH} letters, digits and inner dashes: doc-search.`,
  );
}

export function payloadTooLarge(): MemCloudError {
  return tooLarge(
    `A payload may hold ${formatSize(MAX_PAYLOAD_BYTES)} at most. Put large input in the pool, and send its memcloud://KEY.`,
  );
}

/** How a result's bytes are to be read: as JSON text, or as they are. */
export type ResultFormat = 'json' | 'bytes';

export interface HandlerResult<Data = Uint8Array> {
  format: ResultFormat;
  data: Data;
}

export type WorkerState = 'installing' | 'starting' | 'ready' | 'draining';

export interface WorkerStatus {
  id: string;
  service: string;
  deploymentId: string;
  /** The name of the member that it runs on. */
  node: string;
  /** Null until its process has started. */
  pid: number | null;
  state: WorkerState;
  inFlight: number;
  queued: number;
  served: number;
  rssBytes: number;
  /** Milliseconds since 1970, by its member's clock. */
  startedAt: number;
  /** The time since its last heartbeat. Null before the first. */
  heartbeatAgeMs: number | null;
}

export interface ServiceStatus {
  name: string;
  /** The state of the latest deploy. After a failed one, the previous version keeps serving. */
  state: 'DEPLOYING' | 'READY' | 'FAILED';
  /** The deployment that is serving or, if none is, the latest one. */
  deploymentId: string;
  /** The deployment that `state` describes. */
  latestDeploymentId: string;
  /** What `rollback` would go back to. */
  previousDeploymentId: string | null;
  /** Whether there is a version that takes requests. */
  isServing: boolean;
  /** Why the latest deploy FAILED. */
  error: string | null;
  /** Why the service has fewer workers than it should. */
  problem: string | null;
  /** The name of the member that deployed `deploymentId`. */
  owner: string | null;
  local: boolean;
  /** The declaration, with the worker limits in force, which `scale` may have set. Null if no version ever loaded. */
  spec: ServiceSpec | null;
  workers: WorkerStatus[];
}

export interface QueueStatus {
  /** The number of waiting requests, invoked or submitted, over all reachable members. */
  depth: number;
  inFlight: number;
  /** How long the oldest waiting request has waited, or 0 if none is waiting. */
  oldestMs: number;
}

export type RequestState = 'queued' | 'running' | 'done' | 'failed';

export interface RequestStatus {
  requestId: string;
  service: string;
  state: RequestState;
  /** The number of attempts that have finished. */
  attempts: number;
  error: string | null;
  code: ErrorCode | null;
}

export interface LogLine {
  /** Milliseconds since 1970, by its member's clock. */
  time: number;
  node: string;
  workerId: string | null;
  requestId: string | null;
  /** `system` lines are the node's own messages about the service. */
  stream: 'stdout' | 'stderr' | 'system';
  text: string;
}
