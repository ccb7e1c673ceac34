import type { Eventually } from './async.js';

export type Access = 'shared' | 'exclusive';

interface Waiter {
  readonly access: Access;
  readonly start: () => void;
  next: Waiter | undefined;
}

interface LockState {
  /** The access that the running tasks have. */
  access: Access;
  running: number;
  first: Waiter | undefined;
  last: Waiter | undefined;
}

/**
 * A fair reader-writer lock for each key. Tasks start in the order given: an exclusive one after all earlier tasks, and
 * a shared one after the earlier exclusive ones. A synchronous task on a free key allocates no promise.
 */
export class KeyedLock<Key> {
  private readonly locks = new Map<Key, LockState>();

  get isIdle(): boolean {
    return this.locks.size === 0;
  }

  isLocked(key: Key): boolean {
    return this.locks.has(key);
  }

  run<T>(key: Key, access: Access, task: () => Eventually<T>): Eventually<T> {
    if (this.isIdle || this.isFreeFor(key, access)) return this.track(key, access, task());
    const lock = this.locks.get(key) as LockState;
    const result = new Promise<void>((start) => {
      const waiter = { access, start, next: undefined };
      if (lock.first && lock.last) lock.last.next = waiter;
      else lock.first = waiter;
      lock.last = waiter;
    }).then(task);
    return this.releaseAfter(key, result);
  }

  /** Holds the lock until `result` settles, for a task that was started while its key was free. */
  track<T>(key: Key, access: Access, result: Eventually<T>): Eventually<T> {
    if (!(result instanceof Promise)) return result;
    this.acquire(key, access);
    return this.releaseAfter(key, result);
  }

  isFreeFor(key: Key, access: Access): boolean {
    const lock = this.locks.get(key);
    return !lock || (!lock.first && mayJoin(lock, access));
  }

  /** Takes a lock that is free for this access. The caller must call `release`. */
  acquire(key: Key, access: Access): void {
    let lock = this.locks.get(key);
    if (!lock) this.locks.set(key, (lock = { access, running: 0, first: undefined, last: undefined }));
    if (access === 'exclusive') lock.access = access;
    lock.running++;
  }

  release(key: Key): void {
    const lock = this.locks.get(key) as LockState;
    lock.running--;
    for (; lock.first && mayJoin(lock, lock.first.access); lock.first = lock.first.next) {
      lock.access = lock.first.access;
      lock.running++;
      lock.first.start();
    }
    if (lock.running === 0) this.locks.delete(key);
  }

  private releaseAfter<T>(key: Key, result: Promise<T>): Promise<T> {
    const release = (): void => this.release(key);
    result.then(release, release);
    return result;
  }
}

function mayJoin(lock: LockState, access: Access): boolean {
  return lock.running === 0 || (lock.access === 'shared' && access === 'shared');
}
