import t from 'tap';
import { systemClock } from '../../src/base/clock.ts';
import { GiB, MiB } from '../../src/base/units.ts';
import { nextOffer, nextReading, PRESSURE_SETTLE_MS, tightest } from '../../src/daemon/pressure/policy.ts';
import { PressureWatch } from '../../src/daemon/pressure/watch.ts';
import { CHUNK_BYTES } from '../../src/protocol/limits.ts';
import { Store } from '../../src/store/store.ts';

const scope = (total, available) => ({
  name: `${total}`,
  totalBytes: total * MiB,
  availableBytes: available * MiB,
});

/** A node in a scope of 1 GiB, whose margin is 64 MiB. Takes a reading a second, and gives the offer, in MiB. */
function node(capacity) {
  let offer = { limitBytes: capacity * MiB };
  let nowMs = 0;
  return (held, available, seconds = 1) => {
    const headroom = tightest([scope(1024, available)]);
    for (let left = seconds; left > 0; left--, nowMs += 1000)
      offer = nextOffer(offer, { capacityBytes: capacity * MiB, heldBytes: held * MiB, headroom, nowMs });
    return offer.limitBytes / MiB;
  };
}
const SETTLED = PRESSURE_SETTLE_MS / 1000 + 1;

t.test('the margin follows the size of the scope, and the least headroom decides', async (t) => {
  const margins = [128, 512, 8192, 65_536].map((total) => tightest([scope(total, 0)]).marginBytes / MiB);
  t.same(margins, [32, 64, 512, 1024]);
  t.match(tightest([scope(512, 100), scope(8192, 500)]), { scope: { name: '8192' }, bytes: -12 * MiB });
  t.equal(tightest([]), undefined);
});

t.test('a node that is given more than there is keeps its offer until memory is short', async (t) => {
  const read = node(65_536);
  t.same([read(0, 900, 60), read(836, 64, 60), read(837, 63)], [65_536, 65_536, 820]);
});

t.test('the offer falls by the shortfall and some slack, and no further while data moves', async (t) => {
  const read = node(800);
  t.same([read(500, 24), read(500, 24, 60), read(480, 44), read(444, 80, 60)], [444, 444, 444, 444]);
  t.equal(read(444, 30), 394, 'until others take more');
  t.equal(read(4, 0), 1, 'and never to nothing');
});

t.test('memory that wavers about the margin changes the offer once', async (t) => {
  const read = node(800);
  const offers = [60, 70, 58, 90, 62, 85, 50].map((available) => read(500, available, 60));
  t.same(offers, new Array(7).fill(480));
});

t.test('the full offer returns only after an unbroken calm', async (t) => {
  const read = node(65_536);
  const lowered = read(500, 24);
  t.same(
    [read(444, 400, SETTLED - 1), read(444, 80), read(444, 400, SETTLED - 1)],
    [lowered, lowered, lowered],
  );
  t.equal(read(444, 400), 65_536);
});

t.test('a partial relief raises the offer as far as there is room', async (t) => {
  const read = node(800);
  t.same([read(100, 0), read(20, 120, SETTLED)], [20, 60]);
  const small = node(32);
  t.same([small(20, 50), small(20, 100, SETTLED)], [1, 32], 'which for a small node may be all of it');
});

t.test('readings come sooner near the margin, and soonest while memory is being taken', async (t) => {
  const after = (available, lost) => nextReading(tightest([scope(1024, available)]), lost * MiB);
  const [far, near, falling] = [after(900, 8), after(70, 0), after(70, 8)];
  t.ok(falling.afterMs < near.afterMs && near.afterMs < far.afterMs);
  t.ok(near.afterBytes < 6 * MiB && near.afterBytes < far.afterBytes);
});

/** A store that is given 64 GiB, alone in a scope of 64 MiB, whose margin is 16 MiB. */
function watched(t, read) {
  const options = {
    limitBytes: 64 * GiB,
    allowanceOf: () => Infinity,
    clock: systemClock,
    random: Math.random,
  };
  const store = new Store(options);
  const lines = [];
  const log = { info: (line) => lines.push(line), warn: (line) => lines.push(line) };
  const offers = [];
  const pool = { offer: (bytes) => offers.push((store.ledger.limitBytes = bytes)) };
  const watch = new PressureWatch({ read: () => read(store.ledger.usedBytes / MiB) }, store, pool, log);
  watch.start();
  t.teardown(() => watch.stop());
  return { store, offers, lines };
}

t.test('writes that never yield to a timer are still stopped at the margin', async (t) => {
  const { store, offers, lines } = watched(t, (used) => [scope(64, 64 - used)]);
  const { ledger, parts } = store;
  t.same([ledger.limitBytes, ledger.affordableRoomFor('value')], [64 * GiB, 48 * MiB]);
  parts.create('1', 'writer');
  const chunk = Buffer.alloc(CHUNK_BYTES);
  let rejection;
  for (let count = 0; count < 256 && !rejection; count++) rejection = parts.append(parts.get('1'), chunk);
  t.equal(rejection, 'OUT_OF_MEMORY');
  t.ok(ledger.usedBytes > 48 * MiB && ledger.usedBytes < 50 * MiB);
  t.same(offers, [44 * MiB], 'the pool is told once');
  t.match(lines, [/^Memory is short: .* offers 44 MiB instead of 64 GiB/]);

  parts.release('1');
  t.ok(ledger.roomFor('value') > 43 * MiB, "a large node's reserve does not swallow its lowered offer");
});

t.test('with no reading the node keeps its offer', async (t) => {
  const { store } = watched(t, () => []);
  t.equal(store.ledger.affordableRoomFor('value'), store.ledger.roomFor('value'));
  t.equal(store.ledger.growthMark, undefined);
});
