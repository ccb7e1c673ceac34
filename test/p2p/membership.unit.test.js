import t from 'tap';
import { Identity } from '../../src/p2p/membership/identity.js';
import { GUEST_TTL_MS, Membership } from '../../src/p2p/membership/membership.js';
import {
  IncomingRequests,
  JOIN_REQUEST_TTL_MS,
  MAX_JOIN_REQUESTS,
} from '../../src/p2p/pairing/incoming-requests.js';

t.test('a visit ends after 12 hours, for host and guest alike', async (t) => {
  let nowMs = 1;
  const [host, guest] = ['host', 'guest'].map(
    (name) =>
      new Membership({
        identity: new Identity(Buffer.alloc(32, name)),
        name,
        file: { loaded: { devices: [], otherDecrees: [], floor: 0, denied: [] } },
        log: { info() {} },
        now: () => nowMs,
        linkedBoot: () => undefined,
      }),
  );
  host.issuePass(guest.self, guest.boot);
  guest.beginGuestSession(host.self, host.boot);
  guest.issueRecord(host.self, 'member');
  const listsAfter = (ms) => {
    nowMs += ms;
    return [host, guest].map((side) => (side.expireGuestSessions(), side.devices()));
  };
  t.same(listsAfter(GUEST_TTL_MS - 1), [[guest.self], [host.self]]);
  t.same(listsAfter(1), [[], []]);
});

t.test('one machine with many keys cannot crowd out the request of another', async (t) => {
  let nowMs = 0;
  const requests = new IncomingRequests(() => nowMs);
  const ask = (id, host) => requests.add({ id, name: id, at: { host, port: 1 }, brings: [] });
  for (let i = 0; i < MAX_JOIN_REQUESTS; i++) ask(`pest ${i}`, '10.0.0.1');
  t.equal(ask('friend', '10.0.0.2'), 'new');
  t.equal(ask('one more pest', '10.0.0.1'), 'full');
  t.equal(requests.list().length, MAX_JOIN_REQUESTS);
  nowMs = JOIN_REQUEST_TTL_MS;
  t.same(requests.list(), []);
});
