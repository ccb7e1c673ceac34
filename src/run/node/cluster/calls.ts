/** The calls that members make about services. CONTRIBUTING.md says how to add one. */
import type { MethodTable, RpcHandlers } from '../../../p2p/rpc/rpc.js';
import type { LogLine, ResultFormat } from '../../../protocol/services.js';
import type { SubmittedJob } from '../model/job.js';
import type { RecordVersion } from '../model/record.js';
import type { HostReport } from '../model/report.js';

/** The request has not been started, and should be routed again. With `GONE`, not to this worker. */
export type RerouteReason = 'GONE' | 'AGAIN';

export interface HandlerResult<Data = Uint8Array> {
  readonly format: ResultFormat;
  readonly data: Data;
}

/** How a request that was started ended, if its worker died under it. A handler's own failure is thrown. */
export interface InterruptedInvocation {
  readonly interrupted: string;
}

export type InvokeOutcome<Data = Uint8Array> = HandlerResult<Data> | InterruptedInvocation | RerouteReason;

export interface InvokeRequest<Data = Uint8Array> {
  readonly workerId: string;
  readonly requestId: string;
  readonly payload: Data;
  /** Null for a new request. One that has waited elsewhere was accepted there, so a full queue takes it too. */
  readonly waitedMs: number | null;
}

export interface RunCalls {
  /** Answers the names of the services of which the caller has a newer record. */
  offer(args: RecordVersion[]): string[];
  record(args: unknown): null;
  bundle(args: { service: string; deploymentId: string }): WirePayload | null;

  report(args: HostReport): null;
  askReport(args: null): HostReport;
  /** The member checks for itself that it may run the deployment and has room. It reports before it answers. */
  start(args: { record: unknown; deploymentId: string; slot: number }): boolean;
  retire(args: { workerId: string }): null;
  /** The URLs that the slot's workers there last fetched, the latest first. */
  hotUrls(args: { service: string; slot: number }): string[];
  logs(args: { service: string; after: number | null; lines: number }): {
    lines: Omit<LogLine, 'node'>[];
    last: number;
  };

  invoke(args: InvokeRequest<WirePayload>): InvokeOutcome<WirePayload>;
  readParcel(args: { parcel: number; offset: number }): Uint8Array;
  cache(args: { method: string; args: unknown }): unknown;

  /** Answers once the job is on the member's disk. */
  keepJob(args: { job: SubmittedJob; data: WirePayload }): null;
  /** Those of the jobs that the member has. */
  findJobs(args: { ids: string[] }): { job: SubmittedJob; isRunning: boolean }[];
  fetchJob(args: { id: string }): { job: SubmittedJob; data: WirePayload } | null;
}

export type RunHandlers<M extends keyof RunCalls> = RpcHandlers<Pick<RunCalls, M>>;

const deniedToGuests = 'A guest can invoke services, and cannot change them.';

/** `invoke` and `cache` have no timeout, because they last as long as a handler or a download does. */
export const RUN_METHODS: MethodTable<RunCalls> = {
  offer: { deniedToGuests },
  record: { deniedToGuests },
  bundle: { deniedToGuests, channel: 'bulk' },
  start: { deniedToGuests },
  retire: { deniedToGuests },
  hotUrls: { deniedToGuests },
  logs: { channel: 'bulk' },
  invoke: { noTimeout: true },
  readParcel: { channel: 'bulk' },
  cache: { deniedToGuests, noTimeout: true },
};

/** Bytes for another member: themselves if they are few, and otherwise a ticket to collect them with. */
export type WirePayload = Uint8Array | { readonly parcel: number; readonly size: number };
