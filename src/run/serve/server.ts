/** `svc.serve()`: one service behind an HTTP port, in this process and with no node. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { join } from 'node:path';
import { abortable, deferred } from '../../base/async.js';
import { badRequest, codeOf, MemCloudError, messageOf, notFound, unavailable } from '../../base/errors.js';
import { Semaphore } from '../../base/semaphore.js';
import { plural, printableLines, quote } from '../../base/text.js';
import { findStateFolder, type StateFolder } from '../../platform/state-folder.js';
import type { HandlerResult } from '../../protocol/services.js';
import { checkCaller, isLoopback } from '../../protocol/web.js';
import type { HandlerDefinition } from '../handler/declaration.js';
import { Instance } from '../handler/instance.js';
import { timedOut } from '../handler/results.js';
import { HandlerScope } from '../handler/scope.js';
import { stickyKeyOf } from '../handler/sticky.js';
import { readPayload, sendError, sendResult } from './http.js';
import { OwnCache } from './own-cache.js';

/** Listens before it runs the init handler, so that a port in use is reported at once. Early requests wait for init. */
export async function serve(
  definition: HandlerDefinition,
  { host = '127.0.0.1', port = 8000 }: ServeOptions,
  home: StateFolder = findStateFolder(),
): Promise<Server> {
  if (host.trim() === '') throw badRequest('The host is empty. Give an address, or 0.0.0.0 for all of them.');
  const server = new LocalServer(definition, home);
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= server.close());
  try {
    const url = await server.listen(host, port);
    await server.init();
    return { url, close };
  } catch (error) {
    await close();
    throw error;
  }
}

class LocalServer {
  private readonly http = createServer((request, response) => this.accept(request, response));
  private readonly answers = new Set<Promise<unknown>>();
  private readonly initialised = deferred<boolean>();
  private readonly cache: OwnCache;
  private readonly instance: Instance;
  private readonly slots: Semaphore;
  private isLocal = true;

  constructor(
    private readonly definition: HandlerDefinition,
    home: StateFolder,
  ) {
    const { spec, env } = definition;
    const folder = join(home.run, 'serve', 'services', spec.name);
    this.slots = new Semaphore(spec.concurrency);
    this.cache = new OwnCache(folder, { service: spec.name, diskBytes: spec.diskBytes, env });
    this.instance = new Instance(definition, {
      service: spec.name,
      workerId: 'local',
      socket: home.socket,
      cache: this.cache,
      scratchFolder: join(folder, 'scratch'),
    });
  }

  async listen(host: string, port: number): Promise<string> {
    try {
      await once(this.http.listen(port, host), 'listening');
    } catch (error) {
      const cause = codeOf(error) === 'EADDRINUSE' ? 'the port is taken' : messageOf(error);
      throw badRequest(
        `Cannot listen on ${quote(host)}, port ${port}: ${cause}. Give another, or port 0 for any.`,
      );
    }
    const { address, port: chosen } = this.http.address() as AddressInfo;
    this.isLocal = isLoopback(address);
    return `http://${isIPv6(address) ? `[${address}]` : address}:${chosen}`;
  }

  async init(): Promise<void> {
    Object.assign(process.env, this.definition.env);
    await this.instance.init();
    this.initialised.resolve(true);
  }

  async close(): Promise<void> {
    this.initialised.resolve(false);
    this.http.close();
    await Promise.all(this.answers);
    this.http.closeAllConnections();
    await this.instance.close();
    await this.cache.close();
  }

  private accept(request: IncomingMessage, response: ServerResponse): void {
    const requestId = randomUUID();
    response.setHeader('x-request-id', requestId);
    this.answer(requestId, request, response).catch((error: unknown) => sendError(response, error));
  }

  private async answer(requestId: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    checkCaller(request, this.isLocal);
    const advice = 'POST the payload, as JSON, to /.';
    if (request.url?.split('?')[0] !== '/') throw notFound(`There is no such path. ${advice}`);
    if (request.method !== 'POST')
      return sendError(response.setHeader('allow', 'POST'), badRequest(advice), 405);
    const payload = await readPayload(request);
    stickyKeyOf(this.definition.spec.stickyKey, payload);
    if (response.closed) return;

    const callerGone = new AbortController();
    const ended = new Promise((resolve) => response.once('close', resolve)).then(() => {
      this.answers.delete(ended);
      callerGone.abort();
    });
    this.answers.add(ended);
    if (!(await this.initialised.promise)) throw unavailable('The service did not start.');
    await this.inTime(callerGone, () => this.acquireSlot(callerGone.signal));
    try {
      sendResult(response, await this.run(new HandlerScope(requestId), payload));
    } catch (error) {
      console.error(`${requestId} ${printableLines(messageOf(error))}`);
      sendError(response, error, codeOf(error) === 'TIMEOUT' ? undefined : 500);
    }
  }

  private async acquireSlot(signal: AbortSignal): Promise<void> {
    const { concurrency, queueLimit } = this.definition.spec;
    signal.throwIfAborted();
    if (this.slots.available > 0 || this.slots.waiting.length < queueLimit) return this.slots.acquire(signal);
    throw new MemCloudError(
      'OVERLOADED',
      `The service is busy with ${plural(concurrency, 'request')} and has ${queueLimit} waiting. Try again later, or raise concurrency or queueLimit.`,
    );
  }

  /** A handler that has timed out keeps its slot until it ends, because `concurrency` is a hard bound. */
  private run(scope: HandlerScope, payload: unknown): Promise<HandlerResult> {
    const handled = (): Promise<HandlerResult> =>
      this.instance.handle(scope, payload).finally(() => this.slots.release());
    return this.inTime(scope, () => abortable(handled(), scope.signal));
  }

  private async inTime<T>(control: { abort(reason: Error): void }, work: () => Promise<T>): Promise<T> {
    const { timeoutMs } = this.definition.spec;
    const timer = setTimeout(() => control.abort(timedOut(timeoutMs)), timeoutMs);
    try {
      return await work();
    } finally {
      clearTimeout(timer);
    }
  }
}

export interface ServeOptions {
  /** Default: `127.0.0.1`. Whoever can reach the address can call the handler. */
  host?: string | undefined;
  /** Default: 8000. 0 picks a free one. */
  port?: number | undefined;
}

export interface Server {
  /** Where to POST. Empty inside a worker, which does not listen. */
  readonly url: string;
  /** Stops listening, and resolves once the requests under way have been answered. */
  readonly close: () => Promise<void>;
}
