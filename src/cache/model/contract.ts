import type { ChannelName } from '../../p2p/rpc/network.js';

/** The other nodes whose caches this one may ask. */
export interface CachePeers {
  readonly self: string;
  /** The reachable nodes that may run this service, including this one. Every node ranks them alike for a key. */
  rank(service: string, key: string): string[];
  /**
   * Calls `Caches.answer` on that node. The call fails when the link is lost, and times out only on the bulk channel.
   * `args` and the result must each encode to at most MAX_PEER_FRAME_BYTES of MessagePack.
   */
  call(to: string, channel: ChannelName, method: string, args: unknown): Promise<unknown>;
}

/** The service on whose behalf a file is fetched, and its settings for the cache. */
export interface CacheSettings {
  /** The service's name, which is a DNS label. */
  readonly service: string;
  readonly diskBytes: number;
  /** The service's declared variables, for their `AWS_*` settings. */
  readonly env: Readonly<Record<string, string>>;
}

/** A complete, immutable file that is not evicted before `release` is called. Releasing twice is harmless. */
export interface Lease {
  readonly path: string;
  readonly size: number;
  release(): void;
}
