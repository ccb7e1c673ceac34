// The parsers and tallies behind the HTTP API, by themselves.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { deferred } from '../../../src/base/async.ts';
import { parseRange } from '../../../src/daemon/http/range.ts';
import { parsePlacement, percentDecode } from '../../../src/daemon/http/target.ts';
import { decades, Histogram } from '../../../src/daemon/metrics/histogram.ts';
import {
  LATENCY_WINDOW_MS,
  quantileMs,
  RecentLatencies,
} from '../../../src/daemon/metrics/recent-latencies.ts';
import { ReportExchange } from '../../../src/daemon/metrics/report-exchange.ts';
import { Dispatcher } from '../../../src/p2p/rpc/dispatcher.ts';
import { parseApiAddress } from '../../../src/sdk/api-address.ts';
import { property } from '../../support/properties.js';

/** What a parser gives, or undefined where it refuses in good order. */
function orRefused(parse) {
  try {
    return parse();
  } catch (error) {
    assert.equal(error.code, 'BAD_REQUEST');
    return undefined;
  }
}

const textOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 });
const end = fc.option(fc.nat(30), { nil: '' });

property(
  t,
  'a range is the bytes that it names',
  { cases: [end, end, fc.integer({ min: 1, max: 20 })], runs: 1000 },
  (first, last, size) => {
    const all = Array.from({ length: size }, (_, at) => at);
    const parse = () => parseRange(`bytes=${first}-${last}`, size);
    if (`${first}${last}` === '' || (first !== '' && last !== '' && last < first))
      return assert.equal(parse(), undefined);
    const named = all.filter((at) =>
      first === '' ? at >= size - last : at >= first && (last === '' || at <= last),
    );
    if (named.length === 0) return assert.throws(parse, { status: 416 });
    assert.deepEqual(all.slice(parse().start, parse().end), named);
  },
);

property(
  t,
  'no Range reaches outside the value',
  { cases: [textOf('-', ',', ' ', '0', '7', '9'.repeat(400), 'e'), fc.nat(99)], runs: 1000 },
  (text, size) => {
    const span = orRefused(() => parseRange(`bytes=${text}`, size));
    assert.ok(!span || (span.start >= 0 && span.start < span.end && span.end <= size));
  },
);

property(
  t,
  'a key comes back from its path, whatever its bytes',
  { cases: [fc.uint8Array(), fc.string({ unit: 'grapheme' })] },
  (bytes, text) => {
    assert.deepEqual(
      percentDecode(Buffer.from(bytes).toString('hex').replace(/../g, '%$&')),
      Buffer.from(bytes),
    );
    assert.deepEqual(percentDecode(encodeURIComponent(text)), Buffer.from(text));
  },
);

property(
  t,
  'a query is used in full, or refused',
  { cases: [textOf('ttl=5', 'MODE=cache', 'peer=a', 'replicas=2', '&', '&', '=', '%', '?')], runs: 1000 },
  (query) => {
    const placement = orRefused(() => parsePlacement(query));
    if (placement)
      assert.equal(
        Object.values(placement).filter((value) => value !== undefined).length,
        query.split('&').length,
      );
  },
);

property(
  t,
  'the token goes in the clear to loopback alone, and into no message',
  {
    cases: [textOf('http://', 'https://', 'localhost', '127.0.0.1', '.', 'far', ':70', '@', '/', '\\', '?')],
    runs: 2000,
  },
  (text) => {
    try {
      const { protocol, hostname } = new URL(parseApiAddress(`${text}#token=secret`).url);
      assert.ok(protocol === 'https:' || /(^|\.)localhost$|^127(\.\d+){3}$/.test(hostname));
    } catch (error) {
      assert.equal(error.code, 'BAD_REQUEST');
      assert.doesNotMatch(error.message, /secret/);
    }
  },
);

t.test('an API’s address is read as people write it', async (t) => {
  t.same(parseApiAddress(' HTTP://LocalHost:7070/ ', 'Bearer abc\n'), {
    url: 'http://localhost:7070',
    token: 'abc',
  });
  t.same(parseApiAddress('127.0.0.1:7070/#token=a%2Bb'), { url: 'http://127.0.0.1:7070', token: 'a+b' });
  t.same(parseApiAddress('https://proxy.example/pool/', 'abc').url, 'https://proxy.example/pool');
  t.throws(() => parseApiAddress('http://tower:7070', 'abc'), { message: /ssh -L 7070:127.0.0.1:7070/ });
  t.throws(() => parseApiAddress('7070', 'abc'), { message: /not the URL of an API/ });
  t.throws(() => parseApiAddress('localhost:7070', '“abc”'), { message: /Copy it again/ });
  t.throws(() => parseApiAddress('localhost:7070'), { message: /needs the node's token/ });
});

const durations = fc.array(fc.double({ min: 0.001, max: 1e7, noNaN: true }), { minLength: 1 });

property(
  t,
  'a quantile over two members is within 3% of the true one',
  { cases: [durations, fc.constantFrom(0.5, 0.99)] },
  (all, share) => {
    const members = [new RecentLatencies(), new RecentLatencies()];
    all.forEach((ms, at) => members[at % 2].add(ms, 0));
    const exact = all.toSorted((a, b) => a - b)[Math.ceil(share * all.length) - 1];
    assert.ok(
      Math.abs(
        quantileMs(
          members.flatMap((member) => member.sample(0)),
          share,
        ) /
          exact -
          1,
      ) < 0.03,
    );
  },
);

t.test('a duration is recent for its window and the next', async (t) => {
  const medianAfter = (windows) => {
    const recent = new RecentLatencies();
    recent.add(8, 0);
    return quantileMs(recent.sample(windows * LATENCY_WINDOW_MS), 0.5);
  };
  t.same([0, 1, 2].map(medianAfter), [8, 8, null]);
});

t.test('a histogram’s bucket includes its bound', async (t) => {
  const histogram = new Histogram(decades(0, 1));
  for (const ms of [0, 1, 1.5, 10, 11]) histogram.add(ms);
  t.same(
    [[...histogram.boundsMs], [...histogram.counts], histogram.totalMs],
    [[1, 2.5, 5, 10], [2, 1, 0, 1, 1], 23.5],
  );
});

t.test('the report exchange tolerates a member that is older, slow or sends invalid data', async (t) => {
  const [usage, late, asked] = [{ limitBytes: 9, usedBytes: 4 }, deferred(), []];
  const members = {
    older: () => ({ ...usage, keys: 1 }),
    confused: () => ({ ...usage, usedBytes: '<b>' }),
    slow: () => late.promise,
  };
  const memberOf = (id) => ({ id, capabilities: new Set(id === 'older' ? [] : ['member-reports']) });
  const ask = async (to) => (asked.push(to), members[to]());
  const network = {
    self: { id: 'self' },
    dispatcher: new Dispatcher('self'),
    watch() {},
    member: memberOf,
    peers: () => Object.keys(members).map(memberOf),
    call: (to) => (t.not(to, 'older'), ask(to)),
  };
  const reports = new ReportExchange(network, { usageOf: (to) => (t.equal(to, 'older'), ask(to)) });
  const refreshes = [reports.refresh(), reports.refresh()];
  t.equal(reports.latest('slow'), undefined);
  late.resolve(usage);
  await Promise.all(refreshes);
  t.same(reports.latest('older'), { ...usage, figures: null, services: [] });
  t.equal(reports.latest('confused'), undefined);
  t.same([reports.latest('slow').usedBytes, asked.filter((id) => id === 'slow').length], [4, 1]);
});
