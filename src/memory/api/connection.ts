import { Client, credentials, type ServiceError, status } from '@grpc/grpc-js';
import { type ErrorCode, MemCloudError } from '../../base/errors.js';
import { formatDuration } from '../../base/units.js';
import { parseEndpoint } from './address.js';
import { memoryMethods } from './definition.js';
import type { RpcName, RpcRequest, RpcResponse, RpcTransport } from './messages.js';

const RECONNECT_MS = 100;

/** These calls have no deadline, because their time depends on the size of the database or the speed of a model. */
const LENGTHY: readonly RpcName[] = [
  'ForgetEvents',
  'RunJob',
  'UpdateToc',
  'RebuildToc',
  'GetStats',
  'Compact',
  'Memorize',
  'ForgetFacts',
];

const ERROR_CODES: Partial<Record<status, ErrorCode>> = {
  [status.INVALID_ARGUMENT]: 'BAD_REQUEST',
  [status.NOT_FOUND]: 'NOT_FOUND',
  [status.RESOURCE_EXHAUSTED]: 'TOO_LARGE',
};

/** Calls over gRPC. It connects at the first call, and again after the daemon has restarted. */
export class GrpcConnection implements RpcTransport {
  private readonly client: Client;
  private readonly target: string;

  constructor(
    endpoint: string,
    private readonly timeoutMs: number,
  ) {
    this.target = parseEndpoint(endpoint);
    this.client = new Client(`dns:${this.target}`, credentials.createInsecure(), {
      // Conversations must not go through the user's `http_proxy`, and no DNS query for a service config is made.
      'grpc.enable_http_proxy': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_channelz': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.initial_reconnect_backoff_ms': RECONNECT_MS,
      'grpc.max_reconnect_backoff_ms': RECONNECT_MS,
      'grpc.max_receive_message_length': -1,
    });
  }

  call<Name extends RpcName>(name: Name, request: RpcRequest<Name>): Promise<RpcResponse<Name>> {
    const { path, requestSerialize, responseDeserialize } = memoryMethods()[name];
    const options = { deadline: LENGTHY.includes(name) ? Infinity : Date.now() + this.timeoutMs };
    return new Promise((resolve, reject) => {
      const settle = (error: ServiceError | null, response?: object): void =>
        error ? reject(this.explain(error)) : resolve(response as RpcResponse<Name>);
      this.client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, settle);
    });
  }

  close(): void {
    this.client.close();
  }

  private explain(cause: ServiceError): MemCloudError {
    if (cause.code === status.UNAVAILABLE) {
      const message = `No memory daemon answers at ${this.target}. Start one with \`memory-daemon start\`.`;
      return new MemCloudError('NOT_RUNNING', message, { cause });
    }
    if (cause.code === status.DEADLINE_EXCEEDED) {
      const message = `The memory daemon at ${this.target} did not answer within ${formatDuration(this.timeoutMs)}.`;
      const fix = 'If it is stuck, stop it and start it again.';
      return new MemCloudError('TIMEOUT', `${message} ${fix}`, { cause });
    }
    return new MemCloudError(ERROR_CODES[cause.code] ?? 'UNAVAILABLE', cause.details, { cause });
  }
}
