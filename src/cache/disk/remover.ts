import { close, openSync, rmSync } from 'node:fs';
import { ignore } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';

/** Evicted files that are removed in one turn of the event loop. */
export const MAX_REMOVALS_PER_TURN = 64;

/** Removes files without stalling the node: the first few at once, and the rest in later turns of the event loop. */
export class Remover {
  private readonly backlog: string[] = [];
  private removedThisTurn = 0;

  constructor(private readonly log: Log) {}

  remove(path: string): void {
    if (this.removedThisTurn === MAX_REMOVALS_PER_TURN) return void this.backlog.push(path);
    if (this.removedThisTurn++ === 0) setImmediate(() => this.resume());
    try {
      removeNow(path);
    } catch (error) {
      this.log.warn(`A file of the cache cannot be removed: ${messageOf(error)}.`);
    }
  }

  private resume(): void {
    this.removedThisTurn = 0;
    for (const path of this.backlog.splice(-MAX_REMOVALS_PER_TURN)) this.remove(path);
  }
}

/** The name goes at once. The blocks, which take long for a large file, go with the last close, on another thread. */
function removeNow(path: string): void {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
  } catch {
    // What cannot be opened may still be removed.
  }
  try {
    rmSync(path, { force: true, recursive: true });
  } finally {
    if (fd !== undefined) close(fd, ignore);
  }
}
