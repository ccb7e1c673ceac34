/** A result that is a promise only when there is something to wait for. */
export type Eventually<T> = T | Promise<T>;

/** `Promise.then` that stays synchronous for a plain value. */
export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function ignore(): void {
  // Used for an outcome that is reported elsewhere, or that nothing depends on.
}

/** Marks a promise that will be awaited later, so that an early rejection is not taken as unhandled. */
export function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T = void>(): Deferred<T> {
  let resolve: (value: T) => void = ignore;
  let reject: (reason: unknown) => void = ignore;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/** Visits every item, `width` at a time. Stops at the first failure. */
export async function forEachLimited<T>(
  items: Iterable<T>,
  width: number,
  visit: (item: T) => Eventually<unknown>,
): Promise<void> {
  // The workers share one generator, and one that throws closes it for all.
  const queue = (function* () {
    yield* items;
  })();
  const work = async (): Promise<void> => {
    for (const item of queue) await visit(item);
  };
  await settleAll(Array.from({ length: width }, work));
}

/** Yields the tasks' results in order, with up to `width` of them started ahead of the consumer. */
export async function* readAhead<T>(tasks: Iterable<() => Promise<T>>, width: number): AsyncGenerator<T> {
  const started: Promise<T>[] = [];
  for (const task of tasks) {
    started.push(awaitedLater(task()));
    if (started.length >= width) yield await (started.shift() as Promise<T>);
  }
  while (started.length > 0) yield await (started.shift() as Promise<T>);
}

/** Settles as `promise` does, or rejects with the signal's reason as soon as it aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  const aborted = deferred<never>();
  const onAbort = (): void => aborted.reject(signal.reason);
  if (signal.aborted) onAbort();
  signal.addEventListener('abort', onAbort);
  return Promise.race([aborted.promise, promise]).finally(() => signal.removeEventListener('abort', onAbort));
}

/** Like `Promise.all`, but it rejects only after every task has settled. */
export async function settleAll<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

/** Waits until the tasks have settled or the timeout has passed. The timeout does not cancel them. */
export async function settledWithin(tasks: readonly Promise<unknown>[], timeoutMs: number): Promise<void> {
  const timeUp = deferred();
  const timer = setTimeout(timeUp.resolve, timeoutMs);
  await Promise.race([Promise.allSettled(tasks), timeUp.promise]);
  clearTimeout(timer);
}
