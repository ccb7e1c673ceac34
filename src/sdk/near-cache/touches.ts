import { MAX_TOUCHED_KEYS } from '../../protocol/limits.js';
import type { Entry } from './entries.js';

/** How long a hit waits to be reported if the client makes no request, and how many keys may wait. */
const MAX_TOUCH_DELAY_MS = 50;
const MAX_WAITING_KEYS = 16_384;

/** Reports hits on cache-mode values to the node, which would otherwise see the hottest values as unused. */
export class Touches {
  private keys: string[] = [];
  /** The number of the report that is being gathered. An entry that has this number is already in it. */
  private report = 1;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly send: (keys: string[]) => void) {}

  add(entry: Entry): void {
    if (entry.report === this.report) return;
    entry.report = this.report;
    if (this.keys.push(entry.key) >= MAX_WAITING_KEYS) this.flush();
    else this.timer ??= this.flushLater();
  }

  flush(): void {
    const { keys } = this;
    if (keys.length === 0) return;
    this.discard();
    for (let at = 0; at < keys.length; at += MAX_TOUCHED_KEYS)
      this.send(keys.slice(at, at + MAX_TOUCHED_KEYS));
  }

  discard(): void {
    this.keys = [];
    this.report++;
  }

  private flushLater(): NodeJS.Timeout {
    return setTimeout(() => {
      this.timer = undefined;
      this.flush();
    }, MAX_TOUCH_DELAY_MS).unref();
  }
}
