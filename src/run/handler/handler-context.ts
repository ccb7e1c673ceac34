import { abortable } from '../../base/async.js';
import { badRequest, MemCloudError } from '../../base/errors.js';
import type { MemCloud } from '../../sdk/index.js';
import type { Context } from './context.js';
import type { Objects } from './objects.js';
import { currentScope, type HandlerScope } from './scope.js';
import type { DataSources } from './sources.js';

/** What all of a worker's requests have in common. */
export interface Shared {
  readonly workerId: string;
  readonly pool: MemCloud;
  readonly sources: DataSources;
  readonly objects: Objects;
}

/** A handler's `ctx`. Its functions are fields, so that `({ getOrFetch }, req) => …` works. */
export class HandlerContext implements Context {
  readonly requestId: string;
  readonly workerId: string;
  readonly #scope: HandlerScope;
  readonly #shared: Shared;

  constructor(scope: HandlerScope, shared: Shared) {
    this.requestId = scope.requestId ?? 'init';
    this.workerId = shared.workerId;
    this.#scope = scope;
    this.#shared = shared;
  }

  get signal(): AbortSignal {
    return this.#scope.signal;
  }

  get pool(): MemCloud {
    return this.#shared.pool;
  }

  get cache(): Context['cache'] {
    return { getOrFetchFromS3: this.getOrFetch };
  }

  readonly getOrFetch: Context['getOrFetch'] = (url, options) =>
    this.#inTime(() => this.#shared.sources.bytes(url, options));

  readonly getOrFetchPath: Context['getOrFetchPath'] = (url, options) =>
    this.#inTime(async (owner) => {
      const file = await this.#shared.sources.file(url, options);
      owner.hold(file);
      return file.path;
    });

  readonly uploadResult: Context['uploadResult'] = (data, options) =>
    this.#inTime(() => this.#shared.sources.upload(data, options));

  readonly setObject: Context['setObject'] = (key, value) => void this.#shared.objects.values.set(key, value);

  readonly getObject = ((key) => this.#shared.objects.values.get(key)) as Context['getObject'];

  readonly deleteObject: Context['deleteObject'] = (key) => this.#shared.objects.delete(key);

  readonly getOrCreateObject = async <T>(key: string, make: () => T | Promise<T>): Promise<T> => {
    const { objects } = this.#shared;
    if (objects.values.has(key)) return objects.values.get(key) as T;
    if (typeof make !== 'function') {
      throw badRequest('getOrCreateObject takes a key and a function that makes the object: () => load().');
    }
    return (await abortable(objects.create(key, make), this.#owner().signal)) as T;
  };

  /** The scope that owns a call. Inside a `make` it is the object's scope, as other requests may be waiting for it. */
  #owner(): HandlerScope {
    const current = currentScope();
    return current && current.creating.length > 0 ? current : this.#scope;
  }

  /** Runs `work`, and rejects as soon as the scope that owns it is aborted. */
  async #inTime<T>(work: (owner: HandlerScope) => Promise<T>): Promise<T> {
    const owner = this.#owner();
    owner.signal.throwIfAborted();
    try {
      return await abortable(work(owner), owner.signal);
    } catch (error) {
      // A MemCloudError's stack shows where a reply arrived. A new one shows the handler's line that awaits this call.
      if (!(error instanceof MemCloudError)) throw error;
      throw new MemCloudError(error.code, error.message);
    }
  }
}
