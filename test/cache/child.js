// Fetches a URL in a process of its own, with its parent as its only peer, and reports how that went.
import { once } from 'node:events';
import { Caches } from '../../src/cache/caches.js';

const [folder, url] = process.argv.slice(2);
const peers = {
  self: 'child',
  rank: () => ['parent', 'child'],
  async call(_to, _channel, method, args) {
    process.send({ method, args });
    const [{ answer }] = await once(process, 'message');
    return answer;
  },
};
const caches = new Caches({ folder, env: {}, log: console, peers });
process.on('disconnect', () => process.exit());
await caches.fetch({ service: 'reports', diskBytes: 2 ** 24, env: {} }, url).then(
  () => process.send(caches.usage('reports')),
  ({ code }) => process.send({ code }),
);
