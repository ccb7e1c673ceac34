import { deferred, type Deferred } from '../../base/async.js';
import { errorFromWire } from '../../base/errors.js';
import type { HeldFile } from '../handler/scope.js';
import type { DiskCache } from '../handler/sources.js';
import type { DaemonChannel } from './channel.js';
import type { ToWorker } from './protocol.js';

/** The daemon's cache, which all of a service's workers on one machine share. */
export class NodeCache implements DiskCache {
  private readonly asks = new Map<number, Deferred<string | null>>();
  private lastAsk = 0;

  constructor(private readonly channel: DaemonChannel) {}

  async fetch(url: string, refresh: boolean): Promise<HeldFile> {
    const ask = ++this.lastAsk;
    this.channel.send({ type: 'fetch', ask, url, refresh });
    const path = (await this.answerTo(ask)) as string;
    return { path, release: () => this.channel.send({ type: 'release', ask }) };
  }

  async upload(url: string, data: Uint8Array): Promise<void> {
    const ask = ++this.lastAsk;
    this.channel.send({ type: 'upload', ask, url, data });
    await this.answerTo(ask);
  }

  receive(answer: Extract<ToWorker, { type: 'granted' | 'refused' }>): void {
    const waiting = this.asks.get(answer.ask);
    this.asks.delete(answer.ask);
    if (answer.type === 'granted') waiting?.resolve(answer.path);
    else waiting?.reject(errorFromWire(answer.code, answer.message));
  }

  private answerTo(ask: number): Promise<string | null> {
    const answer = deferred<string | null>();
    this.asks.set(ask, answer);
    return answer.promise;
  }
}
