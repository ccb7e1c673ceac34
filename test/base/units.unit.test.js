import { equal, ok } from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../src/base/units.ts';
import { property } from '../support/properties.js';

t.test('sizes are binary, in any letter case', async (t) => {
  const sizes = {
    '512mb': 2 ** 29,
    '1.5 GB': 1.5 * 2 ** 30,
    '32Gi': 2 ** 35,
    4096: 4096,
    ' 2KiB ': 2048,
    '.5t': 2 ** 39,
  };
  for (const [text, bytes] of Object.entries(sizes)) t.equal(parseSize(text), bytes, text);
});

t.test('a bare duration is seconds', async (t) => {
  const durations = {
    '500ms': 500,
    '30s': 30_000,
    '5M': 300_000,
    '2h': 7_200_000,
    '1d': 86_400_000,
    1.5: 1500,
  };
  for (const [text, ms] of Object.entries(durations)) t.equal(parseDuration(text), ms, text);
});

t.test('what could be misread is refused, with an example', async (t) => {
  for (const text of ['', '-1', '1e3', '0x10', '1,5', '1 000', '1h30m', '5 parsecs', '9'.repeat(20)]) {
    t.throws(() => parseSize(text), /is not a size. Write it like/, text);
    t.throws(() => parseDuration(text), /is not a duration. Write it like/, text);
  }
});

const amounts = fc.oneof(fc.nat(2000), fc.nat(), fc.integer({ min: 0, max: 2 ** 50 }));

property(t, 'a printed size or duration reads back within its rounding', { cases: [amounts] }, (amount) => {
  ok(Math.abs(parseSize(formatSize(amount)) - amount) <= amount * 0.05);
  ok(Math.abs(parseDuration(formatDuration(amount)) - amount) <= amount * 0.05);
});

property(
  t,
  'a size just under a unit is not printed as 1024 of the one below',
  { cases: [fc.integer({ min: 2, max: 4 })], runs: 10 },
  (power) => {
    equal(formatSize(1024 ** power - 1), formatSize(1024 ** power));
  },
);
