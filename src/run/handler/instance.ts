/** A running service in this process. Workers and `serve` both run handlers through it, so they behave alike. */
import { badRequest, MemCloudError, unavailable } from '../../base/errors.js';
import type { HandlerResult } from '../../protocol/services.js';
import { MemCloud } from '../../sdk/index.js';
import type { Handler, HandlerDefinition } from './declaration.js';
import { describeFailure } from './failures.js';
import { HandlerContext, type Shared } from './handler-context.js';
import { Objects } from './objects.js';
import { encodeResult } from './results.js';
import { HandlerScope } from './scope.js';
import { ScratchFiles } from './scratch-files.js';
import { DataSources, type DiskCache } from './sources.js';

/** The parts that differ between a worker and `serve`. */
export interface InstanceOptions {
  readonly service: string;
  readonly workerId: string;
  /** The node's socket, for `ctx.pool`. */
  readonly socket: string;
  readonly cache: DiskCache;
  readonly scratchFolder: string;
}

export function handlerOf({ handler, spec }: HandlerDefinition): Handler<unknown> {
  if (handler) return handler;
  throw badRequest(`${spec.name} has no handler. Add one: svc.handler(async (ctx, req) => ({ ok: true })).`);
}

export class Instance {
  private readonly lifetime = new HandlerScope(null);
  private readonly handler: Handler<unknown>;
  private readonly shared: Shared;

  constructor(
    private readonly definition: HandlerDefinition,
    { service, workerId, socket, cache, scratchFolder }: InstanceOptions,
  ) {
    // A worker is killed when it exceeds its `memory`, so a near cache that its author did not plan for could end it.
    const pool = new MemCloud({ socket, nearCache: false });
    const scratch = new ScratchFiles(scratchFolder);
    const sources = new DataSources({ service, resultsUrl: definition.resultsUrl, cache, pool, scratch });
    this.handler = handlerOf(definition);
    this.shared = { workerId, pool, sources, objects: new Objects() };
  }

  async init(): Promise<void> {
    const { init } = this.definition;
    await this.lifetime.run(() => init?.(new HandlerContext(this.lifetime, this.shared)));
  }

  /** Runs the handler and then ends `scope`. It rejects only with HANDLER_FAILED or TOO_LARGE. */
  async handle(scope: HandlerScope, payload: unknown): Promise<HandlerResult> {
    const { handler } = this;
    let result: unknown;
    try {
      result = await scope.run(() => handler(new HandlerContext(scope, this.shared), payload));
    } catch (error) {
      throw new MemCloudError('HANDLER_FAILED', describeFailure(error));
    } finally {
      scope.end();
    }
    return encodeResult(result);
  }

  async close(): Promise<void> {
    this.lifetime.abort(unavailable('The service has stopped.'));
    this.lifetime.end();
    this.shared.objects.clear();
    await this.shared.pool.close();
  }
}
