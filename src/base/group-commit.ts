import { deferred, type Deferred } from './async.js';

/** Gathers what arrives in one turn of the event loop, and commits it at once. Nobody waits for a group to fill. */
export class GroupCommit<Item, Result> {
  private group: { items: Item[]; committed: Deferred<Result[]> } | undefined;

  /** @param commit Gives a result for each item, or throws and stores none. */
  constructor(private readonly commit: (items: Item[]) => Result[]) {}

  async add(items: readonly Item[]): Promise<Result[]> {
    if (!this.group) setImmediate(() => this.flush());
    const group = (this.group ??= { items: [], committed: deferred() });
    const start = group.items.length;
    group.items.push(...items);
    return (await group.committed.promise).slice(start, start + items.length);
  }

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
