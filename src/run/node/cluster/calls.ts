/** The RPCs that members use to run services together. CONTRIBUTING.md says how to add one. */
import { KiB, MiB } from '../../../base/units.js';
import type { CallHandlers, MethodTable } from '../../../p2p/rpc/rpc.js';
import { CHUNK_BYTES } from '../../../protocol/limits.js';
import type { HandlerResult, LogLine } from '../../../protocol/services.js';
import type { SubmittedJob } from '../model/job.js';
import type { RecordVersion } from '../model/record.js';
import type { HostReport } from '../model/report.js';

/** The request was not started and must be routed again. `GONE` rules out this worker, and `AGAIN` does not. */
export type RerouteReason = 'GONE' | 'AGAIN';

/** The worker died while it ran the request, for the reason given. A handler's own failure is thrown instead. */
export interface InterruptedInvocation {
  readonly interrupted: string;
}

export type InvokeOutcome<Data = Uint8Array> = HandlerResult<Data> | InterruptedInvocation | RerouteReason;

export interface InvokeRequest<Data = Uint8Array> {
  readonly workerId: string;
  readonly requestId: string;
  readonly payload: Data;
  /** How long the request has already waited, or null if it is new. `queueLimit` rejects only new requests. */
  readonly waitedMs: number | null;
}

export type LocalLine = Omit<LogLine, 'node'>;

export interface RunCalls {
  /** Returns the names of the services for which the caller has a newer record. The caller then sends each `record`. */
  offer(args: RecordVersion[]): string[];
  record(args: unknown): null;
  bundle(args: { service: string; deploymentId: string }): WirePayload | null;

  report(args: HostReport): null;
  askReport(args: null): HostReport;
  /** Starts a worker if the member's own consent and memory budget allow it. It sends its report before it replies. */
  start(args: { record: unknown; deploymentId: string; slot: number }): boolean;
  retire(args: { workerId: string }): null;
  /** Returns the URLs that the member's workers in this slot fetched, the most recent first. */
  hotUrls(args: { service: string; slot: number }): string[];
  logs(args: { service: string; after: number | null; lines: number }): { lines: LocalLine[]; last: number };

  invoke(args: InvokeRequest<WirePayload>): InvokeOutcome<WirePayload>;
  /** Reads one chunk of a large payload. See `WirePayload`. */
  readParcel(args: { parcel: number; offset: number }): Uint8Array;
  cache(args: { method: string; args: unknown }): unknown;

  /** Replicates a job to the member, and replies once the job is on its disk. */
  keepJob(args: { job: SubmittedJob; data: WirePayload }): null;
  /** Returns the member's copies of these jobs, and omits the jobs that it does not have. */
  findJobs(args: { ids: string[] }): { job: SubmittedJob; isRunning: boolean }[];
  fetchJob(args: { id: string }): { job: SubmittedJob; data: WirePayload } | null;
}

export type RunHandlers<M extends keyof RunCalls> = CallHandlers<Pick<RunCalls, M>>;

const deniedToGuests = 'A guest can invoke services, and cannot change them.';

/** A larger payload is read in chunks on the bulk channel. The first release sends up to a chunk inline. */
export const MAX_INLINE_BYTES = 64 * KiB;
/** How much of each service's log a node keeps, all of which one reply may carry. */
export const MAX_LOG_BYTES = 2 * MiB;

/**
 * `invoke` and `cache` have no timeout, because they last as long as a handler or a download does. A `report` never
 * waits, because it must arrive before the replies that follow it.
 */
export const RUN_METHODS: MethodTable<RunCalls> = {
  offer: { deniedToGuests },
  record: { deniedToGuests },
  bundle: { deniedToGuests, channel: 'bulk', replyBytes: MAX_INLINE_BYTES },
  report: { budget: 'none' },
  start: { deniedToGuests },
  retire: { deniedToGuests },
  hotUrls: { deniedToGuests },
  logs: { channel: 'bulk', replyBytes: MAX_LOG_BYTES },
  invoke: { budget: 'long', noTimeout: true },
  readParcel: { channel: 'bulk', replyBytes: CHUNK_BYTES },
  cache: { deniedToGuests, budget: 'long', noTimeout: true },
  keepJob: { budget: 'nested' },
  fetchJob: { replyBytes: MAX_INLINE_BYTES },
};

/** The options of a `cache` call on each channel. On the bulk channel it reads one chunk of a cached file. */
export const CACHE_CALL_OPTIONS = {
  control: RUN_METHODS.cache,
  bulk: { channel: 'bulk', replyBytes: CHUNK_BYTES },
} as const;

/** Small payloads are sent inline. For a large one, `parcel` is an ID that the receiver passes to `readParcel`. */
export type WirePayload = Uint8Array | { readonly parcel: number; readonly size: number };
