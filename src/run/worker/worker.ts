/** The worker's side of protocol.ts. The daemon, not the worker, enforces memory, timeouts and concurrency. */
import { dirname, join } from 'node:path';
import { badRequest, MemCloudError, messageOf, unavailable } from '../../base/errors.js';
import { loadService } from '../bundle/load.js';
import { describeFailure, logUnhandledRejections } from '../handler/failures.js';
import { Instance } from '../handler/instance.js';
import { timedOut } from '../handler/results.js';
import { HandlerScope } from '../handler/scope.js';
import { parsePayload } from '../handler/sticky.js';
import { DaemonChannel } from './channel.js';
import { NodeCache } from './node-cache.js';
import { OutputCapture } from './output.js';
import { type FromWorker, type ToWorker, WORKER_HEARTBEAT_MS, WORKER_PROTOCOL_VERSION } from './protocol.js';

type MessageToWorker<Type> = Extract<ToWorker, { type: Type }>;

export class Worker {
  private readonly channel = new DaemonChannel((message) => this.receive(message));
  private readonly output = new OutputCapture(this.channel);
  private readonly cache = new NodeCache(this.channel);
  private readonly requests = new Map<number, HandlerScope>();
  private ready: { readonly instance: Instance; readonly timeoutMs: number } | undefined;

  /** Takes over the process, which runs until the channel closes or an error goes uncaught. */
  run(): void {
    this.output.capture();
    process.on('uncaughtException', (error) => this.fail(error));
    logUnhandledRejections();
    this.beat();
    setInterval(() => this.beat(), WORKER_HEARTBEAT_MS);
  }

  private receive(message: ToWorker): void {
    switch (message.type) {
      case 'start':
        return void this.start(message).catch((error: unknown) => this.fail(error));
      case 'request':
        return void this.answer(message);
      case 'abort':
        if (this.ready) this.requests.get(message.id)?.abort(timedOut(this.ready.timeoutMs));
        return this.beat(); // The node holds further requests until it hears that the thread is free.
      case 'granted':
      case 'refused':
        return this.cache.receive(message);
    }
  }

  private async start(message: MessageToWorker<'start'>): Promise<void> {
    const { protocol, purpose, module, workerId, service, socket } = message;
    if (protocol !== WORKER_PROTOCOL_VERSION) {
      throw badRequest('The node and its worker are of different releases of MemCloud. Restart the node.');
    }
    const definition = await loadService(module);
    const { spec, env } = definition;
    if (purpose === 'describe') return this.send({ type: 'described', spec, env });
    const instance = new Instance(definition, {
      service: service ?? spec.name,
      workerId,
      socket,
      cache: this.cache,
      scratchFolder: join(dirname(module), 'scratch'),
    });
    await instance.init();
    this.ready = { instance, timeoutMs: spec.timeoutMs };
    this.send({ type: 'ready' });
  }

  private async answer({ id, requestId, payload }: MessageToWorker<'request'>): Promise<void> {
    const scope = new HandlerScope(requestId);
    this.requests.set(id, scope);
    try {
      if (!this.ready) throw unavailable('The worker is not ready yet.');
      const { format, data } = await this.ready.instance.handle(scope, parsePayload(payload));
      this.send({ type: 'result', id, format, data });
    } catch (error) {
      const code = error instanceof MemCloudError ? error.code : 'HANDLER_FAILED';
      this.send({ type: 'error', id, code, message: messageOf(error) });
    } finally {
      this.requests.delete(id);
    }
  }

  private beat(): void {
    this.send({ type: 'heartbeat', rssBytes: process.memoryUsage.rss() });
  }

  private fail(error: unknown): void {
    this.send({ type: 'failed', message: describeFailure(error) });
    this.channel.exitWhenSent(1);
  }

  /** Flushes the output first, so that what was printed before a message arrives before it. */
  private send(message: FromWorker): void {
    this.output.flush();
    this.channel.send(message);
  }
}
