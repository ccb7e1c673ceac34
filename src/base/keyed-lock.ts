import type { Eventually } from './async.js';

export type Access = 'shared' | 'exclusive';

interface Waiter {
  readonly access: Access;
  readonly start: () => void;
  next: Waiter | undefined;
}

interface Lane {
  /** That of the tasks that are running. */
  access: Access;
  running: number;
  first: Waiter | undefined;
  last: Waiter | undefined;
}

/**
 * A fair reader-writer lock for each name. Tasks start in the order given: an exclusive one after all before
 * it, a shared one after the exclusive ones before it. A synchronous task in an idle lane costs no promise.
 */
export class Lanes<Name> {
  private readonly lanes = new Map<Name, Lane>();

  get idle(): boolean {
    return this.lanes.size === 0;
  }

  busy(name: Name): boolean {
    return this.lanes.has(name);
  }

  run<T>(name: Name, access: Access, task: () => Eventually<T>): Eventually<T> {
    if (this.idle || this.isFreeFor(name, access)) return this.track(name, access, task());
    const lane = this.lanes.get(name) as Lane;
    const result = new Promise<void>((start) => {
      const waiter = { access, start, next: undefined };
      if (lane.first && lane.last) lane.last.next = waiter;
      else lane.first = waiter;
      lane.last = waiter;
    }).then(task);
    return this.leaveAfter(name, result);
  }

  /** Enters a task that was started while its lane was idle. */
  track<T>(name: Name, access: Access, result: Eventually<T>): Eventually<T> {
    if (!(result instanceof Promise)) return result;
    this.enter(name, access);
    return this.leaveAfter(name, result);
  }

  isFreeFor(name: Name, access: Access): boolean {
    const lane = this.lanes.get(name);
    return !lane || (!lane.first && mayJoin(lane, access));
  }

  /** Takes a lane that is free for this access, until `leave`. */
  enter(name: Name, access: Access): void {
    let lane = this.lanes.get(name);
    if (!lane) this.lanes.set(name, (lane = { access, running: 0, first: undefined, last: undefined }));
    if (access === 'exclusive') lane.access = access;
    lane.running++;
  }

  leave(name: Name): void {
    const lane = this.lanes.get(name) as Lane;
    lane.running--;
    for (; lane.first && mayJoin(lane, lane.first.access); lane.first = lane.first.next) {
      lane.access = lane.first.access;
      lane.running++;
      lane.first.start();
    }
    if (lane.running === 0) this.lanes.delete(name);
  }

  private leaveAfter<T>(name: Name, result: Promise<T>): Promise<T> {
    const leave = (): void => this.leave(name);
    result.then(leave, leave);
    return result;
  }
}

function mayJoin(lane: Lane, access: Access): boolean {
  return lane.running === 0 || (lane.access === 'shared' && access === 'shared');
}
