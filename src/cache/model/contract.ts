/** What the cache needs of the world, and what it gives. */
import type { ChannelName } from '../../p2p/rpc/network.js';

/** The other nodes whose caches this one may ask. */
export interface CachePeers {
  readonly self: string;
  /** The nodes in reach that may run this service, this one included, in an order that they all give for this key. */
  rank(service: string, key: string): string[];
  /**
   * Reaches `Caches.answer` on that node. It has no time limit of its own, and fails when the link goes. `args`
   * and the result are MessagePack of MAX_PEER_FRAME_BYTES at most.
   */
  call(to: string, channel: ChannelName, method: string, args: unknown): Promise<unknown>;
}

/** The service on whose behalf something is fetched. */
export interface CacheSettings {
  /** A DNS label. */
  readonly service: string;
  readonly diskBytes: number;
  /** The service's declared variables, for their `AWS_*` settings. */
  readonly env: Readonly<Record<string, string>>;
}

/** A whole, unchanging file, which is not evicted before `release`. Releasing twice is harmless. */
export interface Lease {
  readonly path: string;
  readonly size: number;
  release(): void;
}
