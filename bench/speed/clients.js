// The clients that the benchmarks of calls compare, behind one shape: `set(key)`, `get(key)` and `close()`.
import Redis from 'ioredis';
import { MemCloud } from '../../test/support/nodes.js';
import { VALUE } from './rounds.js';

/** A client of a node whose every read goes to that node. */
export const uncached = ({ socket }) => new MemCloud({ socket, nearCache: false });

export const cached = ({ socket }) => new MemCloud({ socket });

export function sdkClient(cloud) {
  return { set: (key) => cloud.set(key, VALUE), get: (key) => cloud.get(key), close: () => cloud.close() };
}

export function ioredis(options) {
  const client = new Redis(options);
  return {
    client,
    set: (key) => client.set(key, VALUE),
    get: (key) => client.getBuffer(key),
    close: () => client.disconnect(),
  };
}
