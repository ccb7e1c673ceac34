import { badRequest } from '../../base/errors.js';
import {
  declare,
  type Handler,
  type HandlerDefinition,
  type HandlerOptions,
  type InitHandler,
  type ServiceOptions,
  stickyFieldsOf,
} from '../handler/declaration.js';
import { checkOptions, count, text } from '../handler/options.js';
import type { ServeOptions, Server } from '../serve/server.js';

/** Set in a process that loads a handler's file in order to run it. */
let hosted: Map<unknown, HandlerDefinition> | undefined;

/** After this call, each new service is registered in the returned map, and its `serve` does nothing. */
export function hostServices(): ReadonlyMap<unknown, HandlerDefinition> {
  return (hosted ??= new Map());
}

/** A handler, and what its workers need. Export it as a file's default, and give the file to `memrun deploy`. */
export class MemoryService {
  private readonly definition: HandlerDefinition;

  constructor(options: ServiceOptions) {
    this.definition = declare(options);
    hosted?.set(this, this.definition);
  }

  get name(): string {
    return this.definition.spec.name;
  }

  /** Runs once in each worker, before its first request. If it throws, the deploy fails. */
  initHandler(init: InitHandler): this {
    if (typeof init !== 'function') throw badRequest('initHandler takes a function: async (ctx) => { … }.');
    if (this.definition.init) throw badRequest(`${this.name} has an init handler already. Merge the two.`);
    this.definition.init = init;
    return this;
  }

  /** Answers the service's requests. `Payload` is what callers should send: nothing checks it but the handler. */
  handler<Payload = Record<string, unknown>, Result = unknown>(handler: Handler<Payload, Result>): this;
  handler<Payload = Record<string, unknown>, Result = unknown>(
    options: HandlerOptions,
    handler: Handler<Payload, Result>,
  ): this;
  handler(...args: unknown[]): this {
    const [options, handler] = args.length < 2 ? [{}, ...args] : args;
    if (typeof handler !== 'function') {
      throw badRequest(
        'handler takes a function, after any options: handler({ stickyKey }, async (ctx, req) => …).',
      );
    }
    if (this.definition.handler) {
      throw badRequest(
        `${this.name} has a handler already. A service has one: branch on a field of the payload.`,
      );
    }
    this.definition.spec.stickyKey = stickyFieldsOf(options);
    this.definition.handler = handler as Handler<unknown>;
    return this;
  }

  /**
   * Runs the init handler and answers `POST /` in this process, with no node. Under `memrun deploy` and
   * `memrun serve` it does nothing, so a file may call it at its top level.
   */
  async serve(options: ServeOptions = {}): Promise<Server> {
    const address = checkOptions('serve', options, { host: text, port: count(0, 65_535) });
    if (hosted) return { url: '', close: () => Promise.resolve() };
    return (await import('../serve/server.js')).serve(this.definition, address);
  }
}
