/**
 * The messages between a daemon and a worker, which docs/internals/worker-protocol.md describes for other
 * languages. Each is a big-endian u32 length and then a MessagePack map, on the socket that the worker has as
 * descriptor 3. Both sides ignore a type or a field that they do not know.
 */
import type { ErrorCode } from '../../base/errors.js';
import { KiB } from '../../base/units.js';
import type { ResultFormat, ServiceSpec } from '../../protocol/services.js';

/** A longer log line is cut to this length. */
export const MAX_LOG_LINE_LENGTH = 8 * KiB;
export const WORKER_HEARTBEAT_MS = 500;

export const WORKER_PROTOCOL_VERSION = 1;
export const WORKER_CHANNEL_FD = 3;
export const WORKER_ARGUMENT = '--worker';

export type ToWorker =
  /** The first message. `describe` asks only for the declaration; `serve` runs the init handler too. */
  | {
      type: 'start';
      protocol: number;
      purpose: 'describe' | 'serve';
      module: string;
      workerId: string;
      service: string | null;
      socket: string;
    }
  /** `payload` is JSON text. The daemon keeps to the service's concurrency, so a worker starts each at once. */
  | { type: 'request'; id: number; requestId: string; payload: Uint8Array }
  /** The request has timed out. The worker must still answer it when the handler ends. */
  | { type: 'abort'; id: number }
  /** Answers `fetch` with a file's path, and `upload` with nil. `ask` is the worker's number for its request. */
  | { type: 'granted'; ask: number; path: string | null }
  | { type: 'refused'; ask: number; code: ErrorCode; message: string };

export type FromWorker =
  | { type: 'described'; spec: ServiceSpec; env: Record<string, string> }
  | { type: 'ready' }
  /** Sent instead of `described` or `ready`, or at any time just before the worker exits on an uncaught error. */
  | { type: 'failed'; message: string }
  | { type: 'result'; id: number; format: ResultFormat; data: Uint8Array }
  /** `message` has the stack. Without a `code` it is HANDLER_FAILED. */
  | { type: 'error'; id: number; message: string; code?: ErrorCode }
  /** Sent every WORKER_HEARTBEAT_MS by the thread that runs handlers. */
  | { type: 'heartbeat'; rssBytes: number }
  /** One or more whole lines. What goes to descriptors 1 and 2 is logged too, with no request ID. */
  | { type: 'log'; stream: 'stdout' | 'stderr'; requestId: string | null; text: string }
  /** Asks for a URL as a file of the cache, which stays until a `release` with the same `ask`. */
  | { type: 'fetch'; ask: number; url: string; refresh: boolean }
  | { type: 'release'; ask: number }
  /** Puts an object at an s3:// URL. */
  | { type: 'upload'; ask: number; url: string; data: Uint8Array };
