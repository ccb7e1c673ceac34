import type { CommandName, ReplyOf, RequestOf } from '../protocol/commands.js';
import type { QueueStatus, ServiceStatus } from '../protocol/services.js';
import { parseApiAddress } from './api-address.js';
import { Connection } from './connection.js';
import { type ApiOptions, checkedTimeout, type ClientOptions, Endpoint } from './endpoint.js';
import { HttpConnection } from './http-connection.js';
import type { DeployOptions, LogOptions, LogPage, Outcome, ResultOptions } from './memrun-options.js';
import { decodeResult, encodePayload } from './memrun-payload.js';
import type { CallOptions } from './options.js';

function isApi(target: string | number | Partial<ApiOptions>): target is ApiOptions {
  return typeof target === 'object' && target.url !== undefined;
}

/**
 * Calls and manages the pool's services, through a node. It connects and reconnects automatically. Failures are
 * `MemCloudError`s. Aborting a call stops waiting for its reply, but does not stop the work.
 */
export class MemRun {
  private readonly connection: Pick<Connection, 'callLong' | 'close'>;

  /** @param target As for `MemCloud`, or a node's HTTP API. `timeoutMs` has no default: the node bounds every wait. */
  constructor(target: string | number | ClientOptions | ApiOptions = {}) {
    this.connection = isApi(target)
      ? new HttpConnection(
          parseApiAddress(target.url, target.token),
          checkedTimeout(target.timeoutMs ?? Infinity),
        )
      : new Connection(new Endpoint(target, Infinity));
  }

  /** Runs a request at most once, and resolves with what the handler returned. Bytes come as a Buffer. */
  async invoke<Result = unknown>(
    service: string,
    payload: unknown = {},
    options?: CallOptions,
  ): Promise<Result> {
    const reply = await this.call({ cmd: 'Invoke', service, data: encodePayload(payload) }, options);
    return decodeResult(reply) as Result;
  }

  /** Queues a request, and resolves once it is on disk. It then runs at least once. */
  async submit(
    service: string,
    payload: unknown = {},
    options?: CallOptions,
  ): Promise<{ requestId: string }> {
    const reply = await this.call({ cmd: 'Submit', service, data: encodePayload(payload) }, options);
    return { requestId: reply.request_id };
  }

  /** Gets the state of a submitted request. It resolves for a failed one, and throws `NOT_FOUND` for an unknown one. */
  async result<Result = unknown>(
    request: string | { requestId: string },
    options: ResultOptions = {},
  ): Promise<Outcome<Result>> {
    const request_id = typeof request === 'object' ? request.requestId : request;
    const reply = await this.call({ cmd: 'RequestResult', request_id, wait: options.wait }, options);
    const { error, code, ...status } = reply.report;
    if (status.state === 'done') return { ...status, result: decodeResult(reply) as Result };
    if (status.state === 'failed') return { ...status, error: error ?? '', code: code ?? 'HANDLER_FAILED' };
    return status;
  }

  /** Deploys one ES module, as `memrun deploy` bundles it. Resolves when the service is READY or FAILED. */
  async deploy(module: Uint8Array | string, options: DeployOptions = {}): Promise<ServiceStatus> {
    const { dependencies, likelyName, name, memoryBytes, diskBytes, workers, env, local } = options;
    const source = { data: module, dependencies, likely_name: likelyName };
    const overrides = { name, memory: memoryBytes, disk: diskBytes, workers, env, local };
    return (await this.call({ cmd: 'Deploy', ...source, ...overrides }, options)).report;
  }

  /** Records a deploy that failed before there was a module to send. The previous version keeps serving. */
  async reportFailedDeploy(service: string, error: string, options?: CallOptions): Promise<ServiceStatus> {
    return (await this.call({ cmd: 'DeployFailed', service, error }, options)).report;
  }

  /** Redeploys the previous version. Resolves when the service is READY or FAILED. */
  async rollback(service: string, options?: CallOptions): Promise<ServiceStatus> {
    return (await this.call({ cmd: 'Rollback', service }, options)).report;
  }

  /** Fixes the number of workers, or with `'auto'` goes back to the declared range. */
  async scale(service: string, workers: number | 'auto', options?: CallOptions): Promise<ServiceStatus> {
    const request = { cmd: 'Scale' as const, service, workers: workers === 'auto' ? undefined : workers };
    return (await this.call(request, options)).report;
  }

  /** Removes a service from every member. */
  async delete(service: string, options?: CallOptions): Promise<void> {
    await this.call({ cmd: 'DeleteService', service }, options);
  }

  /** Stops one worker. Another takes its place if the service needs it. */
  async deleteWorker(service: string, workerId: string, options?: CallOptions): Promise<void> {
    await this.call({ cmd: 'DeleteWorker', service, worker_id: workerId }, options);
  }

  async list(options?: CallOptions): Promise<ServiceStatus[]> {
    return (await this.call({ cmd: 'ListServices' }, options)).items;
  }

  async status(service: string, options?: CallOptions): Promise<ServiceStatus> {
    return (await this.call({ cmd: 'ServiceStatus', service }, options)).report;
  }

  async queue(service: string, options?: CallOptions): Promise<QueueStatus> {
    return (await this.call({ cmd: 'QueueStatus', service }, options)).report;
  }

  /** What the service's workers printed, on all members, oldest first. */
  async logs(service: string, options: LogOptions = {}): Promise<LogPage> {
    const request = { cmd: 'ServiceLogs' as const, service, lines: options.lines, cursor: options.cursor };
    const { items, cursor, unreachable } = await this.call(request, options);
    return { lines: items, cursor, unreachable };
  }

  /** Closes the connection once the calls under way have ended. An idle client does not keep a process alive. */
  close(): Promise<void> {
    return this.connection.close();
  }

  private call<C extends CommandName>(request: RequestOf<C>, options?: CallOptions): Promise<ReplyOf<C>> {
    return this.connection.callLong<C>(request, options?.signal);
  }
}
