// libp2p uses Promise.withResolvers, which came with Node 22. Import this before it.
import { deferred } from '../../base/async.js';

if (!Object.hasOwn(Promise, 'withResolvers')) {
  Object.defineProperty(Promise, 'withResolvers', { value: deferred, writable: true, configurable: true });
}
