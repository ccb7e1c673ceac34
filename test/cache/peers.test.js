import { randomBytes } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { deferred } from '../../src/base/async.js';
import { COPY_WINDOW_CHUNKS } from '../../src/cache/peers/peer-client.js';
import { CHUNK_BYTES } from '../../src/protocol/limits.js';
import { digest, failureOf } from '../support/local.js';
import { until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { needs } from '../support/requirements.js';
import { answering, fetchInChild, Lan, openCaches, scratchFolder, settings, stalling } from './support.js';

const BIG = randomBytes(8 * CHUNK_BYTES + 1);
const NEVER = new Promise(() => {});
const unaborted = new AbortController().signal;

async function setUp(t, ids = 'abc') {
  const origin = await startOrigin(t, { '/a': 'old', '/big': BIG });
  const lan = new Lan(t);
  const nodes = Object.fromEntries([...ids].map((id) => [id, lan.add(id)]));
  return { origin, lan, url: origin.url('/a'), big: origin.url('/big'), ...nodes };
}

async function hasBig(caches, url) {
  return BIG.equals(readFileSync((await caches.fetch(settings(), url)).path));
}

// The first two tests wait for real timeouts, so the others run in parallel with them.
t.jobs = 3;

t.test('a peer that never answers is skipped', async (t) => {
  const { lan, url, b } = await setUp(t, 'ab');
  lan.intercept = () => NEVER;
  t.equal(await b.text(url), 'old');
});

t.test('a download that outlasts the timeout of an ask is waited for', async (t) => {
  const { origin, lan, url, a, b } = await setUp(t, 'ab');
  origin.files['/a'] = stalling('slow');
  const first = b.text(url);
  await until('it is under way', () => origin.count() === 1);
  const second = a.text(url);
  await until('a has asked again', () => lan.calls.filter(({ from }) => from === 'a').length === 2);
  origin.files['/a'].finish();
  t.same([await first, await second, origin.count()], ['slow', 'slow', 1]);
});

t.test("a miss is filled from a peer's copy, a few chunks at a time", async (t) => {
  const { origin, lan, big, a, b } = await setUp(t);
  await a.text(big);
  let [underWay, most] = [0, 0];
  lan.intercept = (_, deliver) => {
    most = Math.max(most, ++underWay);
    return deliver().finally(() => underWay--);
  };
  t.ok(await hasBig(b, big));
  t.equal(origin.count(), 1);
  t.match(b.usage('reports'), { originFetches: 0, peerFetches: 1 });
  t.same(
    lan.callsOf('read').map(({ channel }) => channel),
    Array(9).fill('bulk'),
  );
  t.equal(most, COPY_WINDOW_CHUNKS);
});

t.test('misses on four nodes make one download, in whatever order their calls arrive', async (t) => {
  const { origin, lan, a, b, c, d } = await setUp(t, 'abcd');
  const delays = fc.sample(fc.constantFrom(0, 0, 1, 2, 5, 30, 200), { seed: 1, numRuns: 997 });
  let next = 0;
  const dawdle = async () => {
    for (let turns = delays[next++ % delays.length]; turns > 0; turns--) await nextTurn();
  };
  lan.intercept = (_, deliver) => dawdle().then(deliver).finally(dawdle);
  const paths = Array.from({ length: 60 }, (_, i) => `/${i}`);
  const fetchEverywhere = (path) => {
    origin.files[path] = path;
    return Promise.all([a, b, c, d].map((node) => dawdle().then(() => node.text(origin.url(path)))));
  };
  // A few at a time: all four nodes share this thread, and an answer that comes too late counts as "none".
  const fetched = [];
  for (let at = 0; at < paths.length; at += 4)
    fetched.push(...(await Promise.all(paths.slice(at, at + 4).map(fetchEverywhere))));
  t.same(
    fetched,
    paths.map((path) => Array(4).fill(path)),
  );
  t.equal(origin.count(), paths.length);
});

t.test('a node that was told "none" just before another began to want the file asks again', async (t) => {
  const { origin, lan, url, a, b } = await setUp(t, 'ab');
  const [answered, delivered] = [deferred(), deferred()];
  lan.intercept = async ({ from }, deliver) => {
    const answer = await deliver();
    if (from === 'a') delivered.resolve();
    else answered.resolve();
    await delivered.promise;
    return answer;
  };
  const first = b.text(url);
  await answered.promise;
  t.same([await a.text(url), await first, origin.count()], ['old', 'old', 1]);
});

t.test('when the node that downloads is lost, one of those that wait takes over', async (t) => {
  const { origin, lan, url, a, b, c } = await setUp(t);
  origin.files['/a'] = stalling('never');
  a.text(url).catch(() => {});
  await until('it is under way', () => origin.count() === 1);
  origin.files['/a'] = 'whole';
  const waiting = [b.text(url), c.text(url)];
  await until('both have asked', () => lan.calls.filter(({ to }) => to === 'a').length >= 2);
  lan.cut('a');
  t.same(await Promise.all(waiting), ['whole', 'whole']);
  t.equal(origin.count(), 2);
});

t.test('nodes that come and go during a download cause no second one', async (t) => {
  const { origin, lan, url, a, b, c } = await setUp(t);
  origin.files['/a'] = stalling('slow');
  const fetches = [c.text(url)];
  await until('it is under way', () => origin.count() === 1);
  a.text(url).catch(() => {});
  fetches.push(b.text(url), lan.add('0').text(url));
  await until('all have asked', () => lan.calls.filter(({ to }) => to === 'c').length >= 3);
  await a.close();
  lan.cut('a');
  origin.files['/a'].finish();
  t.same(await Promise.all(fetches), ['slow', 'slow', 'slow']);
  t.equal(origin.count(), 1);
});

t.test("one node's failure is not another's", async (t) => {
  const { origin, big, a, b } = await setUp(t);
  const [refusal, isWhole] = await Promise.all([failureOf(a.text(big, settings(10))), hasBig(b, big)]);
  t.match([refusal, isWhole], [{ code: 'TOO_LARGE' }, true]);
  const requests = origin.count();
  t.match(await failureOf(a.text(big, settings(10))), { code: 'TOO_LARGE' });
  t.equal(origin.count(), requests, "a peer's offer says how large it is");
});

t.test('a node serves peers the files that it had before a restart', async (t) => {
  const { origin, lan, url, a, b } = await setUp(t);
  await a.text(url);
  await a.close();
  lan.cut('a');
  lan.add('z', a.folder);
  t.same([await b.text(url), origin.count()], ['old', 1]);
});

t.test('a peer that fails is passed over for the next', async (t) => {
  const onRead = (fault) => (call, deliver, lan) =>
    call.args.offset >= CHUNK_BYTES ? fault(deliver, lan) : deliver();
  const faults = {
    'it answers errors': () => Promise.reject(new Error('No.')),
    'it answers nonsense': () => ({ size: -1 }),
    'it sends a short chunk': onRead(() => Buffer.alloc(1)),
    'it sends wrong bytes': onRead(async (deliver) => (await deliver()).fill(0)),
    'it goes in the middle': onRead((_, lan) => (lan.cut('a'), NEVER)),
  };
  for (const [name, fault] of Object.entries(faults)) {
    const { origin, lan, big, a, b, c } = await setUp(t);
    await a.text(big);
    await b.text(big);
    lan.intercept = (call, deliver) => (call.to === 'a' ? fault(call, deliver, lan) : deliver());
    t.ok(await hasBig(c, big), name);
    t.same([origin.count(), c.files().length, c.usage('reports').bytes], [1, 1, BIG.length]);
  }
});

t.test('a corrupt copy is not spread, and the node that has it drops it', async (t) => {
  const { url, a, b } = await setUp(t);
  await a.text(url);
  chmodSync(a.files()[0], 0o600);
  writeFileSync(a.files()[0], 'rot');
  t.same([await b.text(url), await a.text(url)], ['old', 'old']);
});

t.test("a refresh makes the peers' stale copies invalid, and no others", async (t) => {
  const { origin, url, a, b, c } = await setUp(t);
  await a.text(url);
  const leased = await b.fetch(settings(), url);
  await b.refreshed(url);
  t.same(
    [a.usage('reports').entries, b.usage('reports').originFetches],
    [1, 0],
    'the ETag came with the copy',
  );

  origin.files['/a'] = 'new';
  await c.refreshed(url);
  t.same([await a.text(url), await b.text(url), origin.count()], ['new', 'new', 3]);
  t.equal(readFileSync(leased.path, 'utf8'), 'old');
});

t.test('a stale copy that is copied during a refresh is invalidated too', async (t) => {
  const { origin, lan, url, a, b, c } = await setUp(t);
  await a.text(url);
  await b.text(url);
  origin.files['/a'] = answering(404);
  let passedOn;
  lan.intercept = async ({ method, to }, deliver) => {
    if (method === 'cache.forget' && to === 'a')
      await (passedOn ??= until('b has forgotten', () => b.files().length === 0).then(() => b.text(url)));
    return deliver();
  };
  await failureOf(c.refreshed(url));
  t.equal(await passedOn, 'old');
  t.same([a.files(), b.files()], [[], []]);
});

t.test('where a node missed a refresh, a miss takes the later copy', async (t) => {
  const { origin, lan, url, a, b, c } = await setUp(t);
  await a.text(url);
  origin.files['/a'] = 'new';
  const fetchedBy = Date.now();
  await until('the clock has moved', () => Date.now() > fetchedBy);
  lan.intercept = () => Promise.reject(new Error('No link.'));
  await b.refreshed(url);
  lan.intercept = (_, deliver) => deliver();
  t.same([await c.text(url), await a.text(url)], ['new', 'old']);
});

t.test('nodes of one machine share a file, but not one that was edited since', async (t) => {
  const { a, b, c } = await setUp(t);
  const path = join(scratchFolder(t), 'prices.csv');
  const url = pathToFileURL(path).href;
  writeFileSync(path, 'one');
  t.same([await a.text(url), await b.text(url), b.usage('reports').peerFetches], ['one', 'one', 1]);
  writeFileSync(path, 'edited');
  t.equal(await c.text(url), 'edited');
});

t.test('another machine can neither see, read nor drop what is local to this one', async (t) => {
  const { lan, url, a, b } = await setUp(t);
  for (const local of [url, import.meta.url]) {
    await a.text(local);
    await b.text(local);
    const [ask, read] = ['ask', 'read'].map((method) => ({
      ...lan.callsOf(method).at(-1).args,
      machine: digest('other'),
    }));
    t.equal(a.answer('far', 'cache.ask', ask), 'none');
    t.match(await failureOf(a.answer('far', 'cache.read', read)), { code: 'NOT_FOUND' });
    t.equal(a.answer('far', 'cache.forget', { ...ask, except: null }), false);
  }
});

t.test(
  'another network namespace is another machine',
  needs({ root: true, programs: ['unshare'] }),
  async (t) => {
    const { url } = await setUp(t, '');
    const peer = openCaches(t);
    await peer.text(url);
    const [beside, apart] = [[], ['unshare', '--net']].map((prefix) =>
      fetchInChild(t, scratchFolder(t), url, { peer, prefix }),
    );
    t.match(await beside.outcome, { peerFetches: 1 });
    t.same(await apart.outcome, { code: 'UNAVAILABLE' });
  },
);

t.test("a peer's call is checked, and makes nothing on disk", async (t) => {
  const caches = openCaches(t);
  const fileRef = { service: 'reports', key: digest('a'), machine: digest('b') };
  const read = { ...fileRef, sha256: digest('c'), offset: 0, length: 1 };
  const malformed = [
    null,
    { ...read, service: '../x' },
    { ...read, key: '../x' },
    { ...read, offset: -1 },
    { ...read, length: CHUNK_BYTES + 1 },
  ];
  for (const args of malformed)
    t.throws(() => caches.answer('b', 'cache.read', args), { code: 'BAD_REQUEST' });
  t.throws(() => caches.answer('b', 'constructor', read), { code: 'BAD_REQUEST' });
  t.equal(caches.answer('b', 'cache.ask', { ...fileRef, version: null, topic: digest('d') }), 'none');
  t.match(await failureOf(caches.answer('b', 'cache.read', read)), { code: 'NOT_FOUND' });
  t.same(readdirSync(caches.folder), []);
});

t.test('the delayed calls of a peer end when its link is lost', async (t) => {
  const { origin, lan, url, a } = await setUp(t, 'ab');
  origin.files['/a'] = stalling('never');
  a.text(url).catch(() => {});
  await until('it is under way', () => origin.count() === 1);
  const held = a.answer('b', 'cache.ask', lan.calls[0].args);
  a.unlinked('b');
  t.equal(await Promise.race([held, nextTurn('still held')]), 'later');
});

t.test('warming takes what fits from peers, the hottest first, and nothing from origins', async (t) => {
  const { origin, a, b } = await setUp(t);
  const sizes = { hot: 100, large: 200, warm: 100, cool: 100, uncached: 1, other: 100 };
  for (const [name, size] of Object.entries(sizes)) origin.files[`/${name}`] = name.padEnd(size);
  const urls = (...names) => names.map((name) => origin.url(`/${name}`));
  const kept = () =>
    b
      .files()
      .map((path) => readFileSync(path, 'utf8').trim())
      .sort();
  for (const url of urls('hot', 'large', 'warm', 'cool')) await a.text(url);
  await b.text(...urls('other'));

  await b.warm(settings(250), ['no URL', ...urls('uncached', 'hot', 'large', 'warm', 'cool')], unaborted);
  t.same(kept(), ['hot', 'warm']);
  t.equal(origin.count(), 5);
  await b.text(...urls('other'), settings(250));
  t.same(kept(), ['hot', 'other'], 'the hottest is the last to go');
});

t.test('warming stops when it is told to, and a fetch that waited for it goes on', async (t) => {
  const { lan, url, big, a, b } = await setUp(t);
  await a.text(big);
  await a.text(url);
  const stop = new AbortController();
  lan.intercept = ({ method }, deliver) =>
    method === 'cache.read' && !stop.signal.aborted ? NEVER : deliver();
  const warming = b.warm(settings(), [big, url], stop.signal);
  await until('it is under way', () => lan.callsOf('read').length > 0);
  const fetching = hasBig(b, big);
  stop.abort();
  await warming;
  t.ok(await fetching);
  t.equal(b.files().length, 1);

  await b.close();
  await t.resolves(b.warm(settings(), [url], unaborted));
});
