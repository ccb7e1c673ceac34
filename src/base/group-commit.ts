import { deferred, type Deferred } from './async.js';

/** Collects the items that are added in one turn of the event loop, and commits them together when it ends. */
export class GroupCommit<Item, Result> {
  private group: { items: Item[]; committed: Deferred<Result[]> } | undefined;

  /** @param commit Stores all the items and returns a result for each, or throws and stores none. */
  constructor(private readonly commit: (items: Item[]) => Result[]) {}

  get pending(): number {
    return this.group?.items.length ?? 0;
  }

  /** Resolves with these items' results once their group is committed. If the commit fails, every caller gets its error. */
  async add(items: readonly Item[]): Promise<Result[]> {
    if (!this.group) setImmediate(() => this.flush());
    const group = (this.group ??= { items: [], committed: deferred() });
    const start = group.items.length;
    group.items.push(...items);
    return (await group.committed.promise).slice(start, start + items.length);
  }

  /** Commits the waiting items now. */
  flush(): void {
    const { group } = this;
    this.group = undefined;
    try {
      group?.committed.resolve(this.commit(group.items));
    } catch (error) {
      group?.committed.reject(error);
    }
  }
}
