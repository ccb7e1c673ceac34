import { KiB, MINUTE } from '../../../base/units.js';
import type { Caches } from '../../../cache/caches.js';
import type { CacheSettings } from '../../../cache/model/contract.js';
import type { RunHandlers } from '../cluster/calls.js';
import type { Peers } from '../cluster/peers.js';

const MAX_HOT_URLS = 256;
const MAX_HOT_URL_LENGTH = 4 * KiB;
const WARM_TIMEOUT_MS = 1 * MINUTE;

/** Records the URLs that each slot's workers fetch, so that a replacement on any member can prefetch them. */
export class Warming {
  /** The URLs by service and slot. Each set is ordered from the least to the most recently fetched. */
  private readonly hot = new Map<string, Set<string>[]>();

  constructor(
    private readonly peers: Peers,
    private readonly caches: Caches,
  ) {}

  touch(service: string, slot: number, url: string): void {
    if (url.length > MAX_HOT_URL_LENGTH) return;
    const slots = this.hot.get(service) ?? [];
    this.hot.set(service, slots);
    const urls = (slots[slot] ??= new Set());
    urls.delete(url);
    urls.add(url);
    const [coldest = url] = urls;
    if (urls.size > MAX_HOT_URLS) urls.delete(coldest);
  }

  /** Copies the slot's files from peers' caches. It never rejects, because a cold cache is only slower. */
  async warm(settings: CacheSettings, slot: number, stop: AbortSignal): Promise<void> {
    const { service } = settings;
    const lists = await this.peers.gather(this.peers.others(), (member) =>
      this.peers.call(member, 'hotUrls', { service, slot }),
    );
    const urls = [...new Set([...lists.values()].flat())].slice(0, MAX_HOT_URLS);
    if (urls.length === 0) return;
    for (const url of urls.toReversed()) this.touch(service, slot, url);
    await this.caches.warm(settings, urls, AbortSignal.any([stop, AbortSignal.timeout(WARM_TIMEOUT_MS)]));
  }

  drop(service: string): void {
    this.hot.delete(service);
  }

  handlers(): RunHandlers<'hotUrls'> {
    return { hotUrls: ({ service, slot }) => [...(this.hot.get(service)?.[slot] ?? [])].reverse() };
  }
}
