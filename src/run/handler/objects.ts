import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { currentScope, HandlerScope } from './scope.js';

/** What a worker keeps in memory between requests. */
export class Objects {
  readonly values = new Map<string, unknown>();
  private readonly unfinished = new Map<string, Promise<unknown>>();
  /** The scope of each `make` that succeeded, which holds the files that its object was made from. */
  private readonly factoryScopes = new Map<string, HandlerScope>();

  /** Starts creating an object, or joins a creation in progress. The scope of `make` outlives the request. */
  create(key: string, make: () => unknown): Promise<unknown> {
    const outer = currentScope();
    const unfinished = this.unfinished.get(key);
    if (unfinished && outer?.creating.includes(key)) {
      throw badRequest(
        `The making of ${quote(key)} waits for ${quote(key)} itself. Give the inner object another key.`,
      );
    }
    if (unfinished) return unfinished;
    const scope = new HandlerScope(outer?.requestId ?? null, [...(outer?.creating ?? []), key]);
    const made = this.make(key, scope, make).finally(() => this.unfinished.delete(key));
    this.unfinished.set(key, made);
    return made;
  }

  /** Deletes an object, and releases the files that its `make` held. */
  delete(key: string): boolean {
    this.factoryScopes.get(key)?.end();
    this.factoryScopes.delete(key);
    return this.values.delete(key);
  }

  clear(): void {
    for (const key of this.values.keys()) this.delete(key);
  }

  private async make(key: string, scope: HandlerScope, make: () => unknown): Promise<unknown> {
    try {
      // `make` starts a microtask later, so that its key is in `unfinished` by then and a cycle can be detected.
      const value = await Promise.resolve().then(() => scope.run(make));
      this.values.set(key, value);
      this.factoryScopes.set(key, scope);
      return value;
    } catch (error) {
      scope.end();
      throw error;
    }
  }
}
