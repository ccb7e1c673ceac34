import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import {
  formatAddress,
  isAddress,
  parseAddress,
  usableAddresses,
} from '../../src/p2p/transport/addresses.js';

t.test('an address reads back as it was written', async (t) => {
  const host = fc.oneof(fc.ipV4(), fc.ipV6(), fc.domain());
  const readsBack = fc.property(host, fc.integer({ min: 1, max: 65_535 }), (host, port) =>
    isDeepStrictEqual(parseAddress(formatAddress({ host, port })), { host, port }),
  );
  t.doesNotThrow(() => fc.assert(readsBack, { seed: 1 }));
});

t.test('a user may leave the port out', async (t) => {
  t.same(parseAddress(' desktop.local '), { host: 'desktop.local', port: 8080 });
  t.same(parseAddress('fe80::1'), { host: 'fe80::1', port: 8080 });
});

t.test('a device may report nothing but an IP address and a port', async (t) => {
  t.ok(isAddress('10.0.0.1:8080'));
  const bad = ['', 'a.example:1', '0.0.0.0:1', '[::]:1', '10.0.0.1:0', '10.0.0.1:65536', '10.0.0.1/tcp/1'];
  const steering = ['\r10.0.0.1:1\n', 'fe80::1%eth0'];
  t.same([...bad, ...steering].filter(isAddress), []);
});

t.test("another machine's loopback address is never dialled", async (t) => {
  const reported = ['10.0.0.1:1', '127.0.0.1:1', '[::1]:1'];
  t.same(usableAddresses(reported, '10.0.0.1'), ['10.0.0.1:1']);
  t.same(usableAddresses(reported, '127.0.0.1'), reported);
});
