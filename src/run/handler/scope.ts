import { AsyncLocalStorage } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import type { Lease } from '../../cache/model/contract.js';

export type HeldFile = Pick<Lease, 'path' | 'release'>;

const scopes = new AsyncLocalStorage<HandlerScope>();

/** Returns the scope that the calling code runs in. It is carried across awaits and callbacks. */
export function currentScope(): HandlerScope | undefined {
  return scopes.getStore();
}

/** One unit of work and the files that it holds: a request, the init handler, or the creation of an object. */
export class HandlerScope {
  private controller: AbortController | undefined;
  private files: HeldFile[] | undefined;
  private hasEnded = false;

  /** @param creating The keys of the objects whose `make` this scope runs within, the outermost first. */
  constructor(
    readonly requestId: string | null,
    readonly creating: readonly string[] = [],
  ) {}

  /** The signal is created on first use, because it costs more than all the rest of an empty request. */
  get signal(): AbortSignal {
    return this.control().signal;
  }

  abort(reason: Error): void {
    this.run(() => this.control().abort(reason));
  }

  run<T>(work: () => T): T {
    return scopes.run(this, work);
  }

  /** Holds a file until the scope ends, or releases it at once if the scope has ended. */
  hold(file: HeldFile): void {
    if (this.hasEnded) file.release();
    else (this.files ??= []).push(file);
  }

  end(): void {
    this.hasEnded = true;
    for (const file of this.files?.splice(0) ?? []) file.release();
  }

  private control(): AbortController {
    if (this.controller) return this.controller;
    this.controller = new AbortController();
    setMaxListeners(0, this.controller.signal); // A handler may wait for any number of files at once.
    return this.controller;
  }
}
