import { close, openSync, rmSync } from 'node:fs';
import { ignore } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';

/** How many evicted files are removed in one turn of the event loop. */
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

/** Unlinks the file while it is open. The slow part, freeing its blocks, then happens in the asynchronous close. */
function removeNow(path: string): void {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
  } catch {
    // A file that cannot be opened may still be removable.
  }
  try {
    rmSync(path, { force: true, recursive: true });
  } finally {
    if (fd !== undefined) close(fd, ignore);
  }
}
