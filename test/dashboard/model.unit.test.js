import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { formatLatency, formatPercent, formatRate, formatSpan } from '../../src/dashboard/model/format.ts';
import { patternFor } from '../../src/dashboard/model/key-search.ts';
import { memoryOf } from '../../src/dashboard/model/memory.ts';
import { ceiling, trace } from '../../src/dashboard/model/plot.ts';
import { previewOf } from '../../src/dashboard/model/preview.ts';
import { CHART_SPAN_MS, hitRate, NO_HISTORY, record } from '../../src/dashboard/model/rates.ts';
import { repairOf } from '../../src/dashboard/model/repair.ts';
import { compileGlob } from '../../src/pool/model/glob.ts';
import { property } from '../support/properties.js';

const reading = (id, seconds, reads, boot = 'first') => ({
  id,
  figures: { boot, uptimeMs: seconds * 1000, counters: { reads } },
});

/** The history after these lists of members were seen, a second apart. */
const historyOf = (polls) =>
  polls.reduce((history, members, n) => record(history, { time: n * 1000, members }), NO_HISTORY);
const readRates = (...polls) => historyOf(polls).samples.map(({ reads }) => reads);

t.test('rates', async (t) => {
  const [a, b] = [reading.bind(null, 'a'), reading.bind(null, 'b')];
  t.same(
    readRates([a(1, 0), b(7, 50)], [a(2, 10), b(9, 60)]),
    [15],
    "add up, each by its member's own clock",
  );
  t.same(readRates([a(1, 0)], [a(2, 10), b(9, 1e6)]), [10], "leave out a newcomer's past");
  t.same(readRates([a(1, 0), b(1, 1e6)], [a(2, 10)]), [10], 'do not dip when a member goes');
  t.same(readRates([a(90, 1e6)], [a(2, 8, 'second')]), [4], 'count from 0 after a restart');
  t.same(readRates([a(1, 0)], [a(2, 10)], [a(2, 10)]), [10, 10], 'hold when the same metrics come twice');
  t.same(readRates([a(1, 0)], [{ id: 'a', figures: null }], [a(3, 20)]), [10], 'bridge a missed answer');
  t.same([hitRate({ hits: 3, misses: 1 }), hitRate({ hits: 0, misses: 0 })], [0.75, null]);

  const { samples, readings } = historyOf(
    Array.from({ length: 500 }, (_, n) => [a(n, n), reading(`guest-${n}`, 1, 0)]),
  );
  t.same([samples.length, readings.size], [CHART_SPAN_MS / 1000 + 1, 2], 'keep only what is drawn');
});

t.test('a line breaks where there is no value, and across a silence', async (t) => {
  const values = { 0: 0, 3: 5, 6: null, 9: 10, 60: 5 };
  const points = Object.entries(values).map(([second, value]) => ({ time: second * 1000, value }));
  t.equal(trace(points, 60_000, 10).line, 'M0 100L5 50h0M15 0h0M100 50h0');
});

property(
  t,
  'an axis holds its peak, and is not mostly empty',
  { cases: [fc.double({ min: 1, max: 1e13, noNaN: true }), fc.constantFrom(1000, 1024)] },
  (peak, base) => {
    assert(ceiling(peak, base) >= peak && ceiling(peak, base) <= 2.5 * peak);
  },
);

t.test('formats', async (t) => {
  t.same([0, 0.04, 2.46, 999.6, 12_345, 2.5e6].map(formatRate), ['0', '0', '2.5', '1K', '12.3K', '2.5M']);
  t.same([0, 0.001, 0.5, 0.999, 1].map(formatPercent), ['0%', '<1%', '50%', '99%', '100%']);
  t.same([null, 0.26, 9.96, 999.7].map(formatLatency), ['–', '0.3 ms', '10 ms', '1.0 s']);
  t.same([-5, 999, 59_999, 60_000, 3_725_000, 9e7].map(formatSpan), [
    '0 s',
    '0 s',
    '59 s',
    '1 min',
    '1 h 2 min',
    '1 d 1 h',
  ]);
});

const plainText = fc.string({ unit: fc.constantFrom(...'ab[]^-\\é') });
property(
  t,
  'plain text finds just the keys that contain it',
  { cases: [plainText, plainText, plainText] },
  (before, text, after) => {
    const matches = compileGlob(patternFor(text));
    for (const key of [before + text + after, before + after])
      assert.equal(matches(Buffer.from(key)), key.includes(text));
  },
);

property(
  t,
  'text stays text wherever the preview cuts it',
  { cases: [fc.string({ unit: fc.constantFrom(...'a\n\té€😀') }), fc.nat(40)] },
  (text, length) => {
    const bytes = Buffer.from(text);
    const preview = previewOf(bytes.subarray(0, length), bytes.length);
    assert(preview.kind === 'text' && text.startsWith(preview.text));
    assert(Buffer.byteLength(preview.text) >= preview.shownBytes - 3);
  },
);

t.test('other bytes are shown as hex', async (t) => {
  const whole = (text) => previewOf(Buffer.from(text, 'latin1'), text.length);
  t.equal(
    whole('\x89PNG\r\n\x1a\nA').text,
    `00  89 50 4e 47 0d 0a 1a 0a  .PNG....\n08  41${' '.repeat(23)}A`,
  );
  t.equal(whole('valid\0').kind, 'hex');
  t.equal(whole('caf\xc3').kind, 'hex', 'half a character, and not through a cut');
});

const member = (figures, fields) => ({
  state: 'connected',
  usedBytes: 30,
  limitBytes: 100,
  figures,
  ...fields,
});

t.test("the pool's memory is that of the reachable members", async (t) => {
  const members = [
    member({ pinnedBytes: 15, spareBytes: 10, cacheBytes: 5 }),
    member(null, { limitBytes: 20 }),
    member(null, { state: 'unreachable' }),
  ];
  t.same(memoryOf(members), { pinned: 15, spare: 10, cache: 5, other: 30, used: 60, free: 70, limit: 120 });
});

t.test('copies are called whole only when every reachable member says so', async (t) => {
  const home = (underReplicated, catchingUp) => member({ partitions: 512, underReplicated, catchingUp });
  t.same(repairOf([home(3, 100), home(4, 0)]), {
    state: 'repairing',
    shortValues: 7,
    partitions: 1024,
    repairedPartitions: 924,
  });
  const besideOne = (other) => repairOf([home(0, 0), other]).state;
  const others = [home(0, 0), home(1, 0), member(null), member(null, { state: 'unreachable' })];
  t.same(others.map(besideOne), ['whole', 'short', 'unknown', 'alone']);
});
