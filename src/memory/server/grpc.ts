import { promisify } from 'node:util';
import {
  type handleUnaryCall,
  logVerbosity,
  Server,
  ServerCredentials,
  setLogVerbosity,
  status,
} from '@grpc/grpc-js';
import { badRequest, type ErrorCode, MemCloudError, messageOf } from '../../base/errors.js';
import { MiB } from '../../base/units.js';
import { memoryMethods } from '../api/definition.js';
import { MAX_RESOURCE_BYTES } from '../api/limits.js';
import type { RpcHandlers, RpcName } from '../api/messages.js';
import type { MemoryLog } from '../shared/log.js';
import { describeFailure } from '../storage/failures.js';
import { addReflection } from './reflection.js';

const MAX_CALLS_PER_CLIENT = 1024;

const LOOPBACKS = ['127.0.0.1', '[::1]'];
/** How many free ports are tried. A port that is free on one loopback address may be taken on the other. */
const FREE_PORT_ATTEMPTS = 10;

const STATUSES: Partial<Record<ErrorCode, status>> = {
  BAD_REQUEST: status.INVALID_ARGUMENT,
  NOT_FOUND: status.NOT_FOUND,
  TOO_LARGE: status.RESOURCE_EXHAUSTED,
  NOT_RUNNING: status.UNAVAILABLE,
};

export interface Listener {
  readonly server: Server;
  readonly port: number;
  readonly endpoints: [string, ...string[]];
}

/** Serves on both loopback addresses, or on the one that the machine has. */
export async function listen(service: RpcHandlers, port: number, log: MemoryLog): Promise<Listener> {
  setLogVerbosity(logVerbosity.NONE);
  for (let attempt = 1; ; attempt++) {
    const server = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': MAX_RESOURCE_BYTES + MiB, // A file for Memorize. Events have a bound of their own.
      'grpc.max_concurrent_streams': MAX_CALLS_PER_CLIENT,
    });
    const names = Object.keys(service) as RpcName[];
    const handlers = names.map((name) => [name, handlerOf(service, name, log)] as const);
    server.addService(memoryMethods(), Object.fromEntries(handlers));
    addReflection(server);
    try {
      return await bind(server, port);
    } catch (error) {
      server.forceShutdown();
      if (port !== 0 || attempt === FREE_PORT_ATTEMPTS) throw error;
    }
  }
}

async function bind(server: Server, asked: number): Promise<Listener> {
  const bindAt = promisify(server.bindAsync.bind(server));
  const endpoints: string[] = [];
  let port = asked;
  for (const host of LOOPBACKS) {
    try {
      port = await bindAt(`${host}:${port}`, ServerCredentials.createInsecure());
      endpoints.push(`http://${host}:${port}`);
    } catch (error) {
      // grpc-js keeps only the error's message. Both addresses must bind, or some clients would reach another program.
      const [code = messageOf(error)] = /\bE[A-Z]{4,}\b/.exec(messageOf(error)) ?? [];
      if (code === 'EADDRNOTAVAIL' || code === 'EAFNOSUPPORT') continue;
      const cause =
        { EADDRINUSE: 'is already in use', EACCES: 'needs root' }[code] ?? `cannot be opened (${code})`;
      throw badRequest(`Port ${port} ${cause}. Give --port another, or 0 for a free one.`);
    }
  }
  const [first, ...others] = endpoints;
  if (first === undefined)
    throw badRequest('This machine has neither 127.0.0.1 nor ::1. Bring its loopback interface up.');
  return { server, port, endpoints: [first, ...others] };
}

function handlerOf(service: RpcHandlers, name: RpcName, log: MemoryLog): handleUnaryCall<unknown, object> {
  const answer = async (request: unknown): Promise<object> => service[name](request as never);
  return ({ request }, callback) => {
    log.trace(name);
    answer(request).then(
      (response) => callback(null, response),
      (error: unknown) => {
        const code = (error instanceof MemCloudError ? STATUSES[error.code] : undefined) ?? status.INTERNAL;
        const details = describeFailure(error);
        log[code === status.INTERNAL ? 'error' : 'debug'](`${name} failed: ${details}`);
        callback({ code, details });
      },
    );
  };
}
