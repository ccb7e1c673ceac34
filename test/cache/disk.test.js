import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { MAX_REMOVALS_PER_TURN } from '../../src/cache/disk/remover.js';
import { PARALLEL_DOWNLOADS } from '../../src/cache/fetcher.js';
import { MAX_CACHE_MISSES } from '../../src/cache/single-flight.js';
import { failureOf } from '../support/local.js';
import { until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { cachedFiles, fetchInChild, openCaches, scratchFolder, settings, stalling } from './support.js';

/** An origin with /a, /b, /c and /d of 100 bytes each, and a cache. */
async function setUp(t) {
  const origin = await startOrigin(
    t,
    Object.fromEntries([...'abcd'].map((name) => [`/${name}`, name.repeat(100)])),
  );
  const use = async (caches, names, who) => {
    for (const name of names) await caches.text(origin.url(`/${name}`), who);
  };
  return { origin, use, caches: openCaches(t) };
}

/** The letters of the files on disk. */
const kept = (caches) =>
  caches
    .files()
    .map((path) => readFileSync(path, 'latin1')[0])
    .sort()
    .join('');

t.test('a cache that is not used leaves nothing on disk', async (t) => {
  const caches = openCaches(t);
  t.same(caches.usage('reports'), { entries: 0, bytes: 0, hits: 0, originFetches: 0, peerFetches: 0 });
  caches.drop('reports');
  await caches.close();
  t.same(readdirSync(caches.folder), []);
});

t.test('concurrent misses make one download, and later fetches none', async (t) => {
  const { origin, caches } = await setUp(t);
  const texts = await Promise.all(Array.from({ length: 50 }, () => caches.text(origin.url('/a'))));
  t.same(new Set(texts), new Set(['a'.repeat(100)]));
  await caches.text(origin.url('/a#part'));
  t.equal(origin.count(), 1);
  t.same(caches.usage('reports'), { entries: 1, bytes: 100, hits: 1, originFetches: 1, peerFetches: 0 });
});

t.test('a file is read-only, and keeps a harmless extension', async (t) => {
  const { origin, caches } = await setUp(t);
  const extensions = {
    '/p.csv': '.csv',
    '/p.tar.gz': '.tar.gz',
    '/v1.2/p': '',
    '/p.a%2F..%2Fb': '',
    '/p.$(x)': '',
  };
  for (const [path, extension] of Object.entries(extensions)) {
    origin.files[path] = '';
    const lease = await caches.fetch(settings(), origin.url(`${path}?as=x.exe`));
    t.equal(basename(lease.path).replace(/^[\w-]+/, ''), extension, path);
    t.equal(statSync(lease.path).mode & 0o777, 0o400);
  }
});

t.test('the least recently used file makes room, also after a restart', async (t) => {
  const { origin, use, caches } = await setUp(t);
  await use(caches, 'abca', settings(300));
  await caches.close();
  const restarted = openCaches(t, { folder: caches.folder });
  await use(restarted, 'da', settings(300));
  t.equal(kept(restarted), 'acd');
  t.equal(origin.count(), 4);
});

t.test('leased files stay, and a file that they leave no room for is refused', async (t) => {
  const { origin, use, caches } = await setUp(t);
  const [a, again] = await Promise.all([1, 2].map(() => caches.fetch(settings(250), origin.url('/a'))));
  again.release();
  again.release();
  await use(caches, 'bc', settings(250));
  t.equal(kept(caches), 'ac');

  origin.files['/big'] = stalling('x'.repeat(200));
  const refusal = await failureOf(caches.fetch(settings(250), origin.url('/big')));
  t.match(refusal, { code: 'QUOTA_EXCEEDED', message: /in use.*Raise `disk`/ });
  t.equal(kept(caches), 'ac', 'nothing was evicted in vain');

  a.release();
  origin.files['/big'].finish();
  await use(caches, ['big'], settings(250));
  t.equal(kept(caches), 'x');
});

t.test('a file larger than the bound is refused', async (t) => {
  const { origin, use, caches } = await setUp(t);
  await use(caches, 'a', settings(300));
  origin.files['/big'] = stalling('x'.repeat(302));
  const tooLarge = { code: 'TOO_LARGE', message: /holds 300 B.*--disk/ };
  t.match(
    await failureOf(caches.fetch(settings(300), origin.url('/big'))),
    tooLarge,
    'before it has arrived',
  );
  t.equal(kept(caches), 'a');

  origin.files['/endless'] = (_, response) => response.write('x'.repeat(400));
  t.match(
    await failureOf(caches.fetch(settings(300), origin.url('/endless'))),
    tooLarge,
    'with no length given',
  );
  t.equal(caches.usage('reports').bytes, 100 * caches.files().length);
});

t.test('a download counts against the bound while it is under way', async (t) => {
  const { origin, use, caches } = await setUp(t);
  origin.files['/slow'] = stalling('s'.repeat(200));
  const slow = caches.text(origin.url('/slow'), settings(250));
  await until('it has taken its room', () => caches.usage('reports').bytes === 200);
  t.match(await failureOf(use(caches, 'a', settings(250))), { code: 'QUOTA_EXCEEDED' });
  origin.files['/slow'].finish();
  t.equal(await slow, 's'.repeat(200));
});

t.test('a lowered bound takes effect, for leased files once they are released', async (t) => {
  const { origin, use, caches } = await setUp(t);
  const a = await caches.fetch(settings(), origin.url('/a'));
  const b = await caches.fetch(settings(), origin.url('/b'));
  await use(caches, 'cd');
  await use(caches, 'b', settings(100));
  t.equal(kept(caches), 'ab');
  a.release();
  b.release();
  t.equal(kept(caches), 'b');
});

t.test('services have a cache and a bound each', async (t) => {
  const { origin, use, caches } = await setUp(t);
  await use(caches, 'ab');
  await use(caches, 'ac', { ...settings(100), service: 'other' });
  t.equal(kept(caches), 'ab');
  t.equal(origin.count('/a'), 2);
  for (const service of ['../reports', 'Reports'])
    t.match(await failureOf(use(caches, 'a', { ...settings(), service })), { code: 'BAD_REQUEST' });
});

t.test('a process that is killed in a download leaves no part of it to be served', async (t) => {
  const { origin } = await setUp(t);
  const folder = scratchFolder(t);
  const killed = async (path, when) => {
    const child = fetchInChild(t, folder, origin.url(path));
    await when(child);
    child.kill('SIGKILL');
    await child.exited;
  };
  const text = 's'.repeat(100_000);
  origin.files['/slow'] = stalling(text);
  await killed('/a', (child) => child.outcome);
  await killed('/slow', () =>
    until('half is on disk', () => cachedFiles(folder).some((path) => statSync(path).size === 50_000)),
  );

  const caches = openCaches(t, { folder });
  t.equal(await caches.text(origin.url('/a')), 'a'.repeat(100));
  t.equal(origin.count('/a'), 1, 'what was whole is still there');
  t.equal(kept(caches), 'a', 'the part is swept');
  origin.files['/slow'].finish();
  t.equal(await caches.text(origin.url('/slow')), text);
});

t.test('a file that is missing or cut short is fetched again', async (t) => {
  const { origin, caches } = await setUp(t);
  const damages = {
    removed: (path) => rmSync(path),
    cut: (path) => (chmodSync(path, 0o600), truncateSync(path, 10)),
    'with its whole folder': () => rmSync(caches.folder, { recursive: true }),
  };
  await caches.text(origin.url('/a'));
  for (const [name, damage] of Object.entries(damages)) {
    damage(...caches.files());
    t.equal(await caches.text(origin.url('/a')), 'a'.repeat(100), name);
    t.match(caches.usage('reports'), { entries: 1, bytes: 100 });
  }
});

t.test('leftovers are swept, however many', async (t) => {
  const { use, caches } = await setUp(t);
  const files = join(caches.folder, 'reports', 'files');
  mkdirSync(files, { recursive: true });
  for (let i = 0; i < 3 * MAX_REMOVALS_PER_TURN; i++) writeFileSync(join(files, `${i}.part`), 'x');
  caches.usage('reports');
  t.equal(caches.files().length, 2 * MAX_REMOVALS_PER_TURN, 'some at a time');
  await use(caches, 'a');
  await until('they are gone', () => caches.files().length === 1);
  t.equal(kept(caches), 'a');
});

t.test('a damaged index is replaced', async (t) => {
  const damages = {
    'not a database': (bytes) => bytes.fill('junk'),
    'a bad page': (bytes) => bytes.fill(0xff, 4096),
    'cut short': (bytes) => bytes.subarray(0, 4096),
  };
  for (const [name, damage] of Object.entries(damages)) {
    const { use, caches } = await setUp(t);
    await use(caches, 'ab');
    await caches.close();
    const index = join(caches.folder, 'reports', 'index.db');
    writeFileSync(index, damage(readFileSync(index)));
    const restarted = openCaches(t, { folder: caches.folder });
    await use(restarted, 'a');
    t.equal(kept(restarted), 'a', name);
    t.match(restarted.warnings, [/index.db is damaged/]);
  }
});

t.test('a folder that cannot be made is named', async (t) => {
  const { use, caches } = await setUp(t);
  writeFileSync(join(caches.folder, 'reports'), '');
  t.match(await failureOf(use(caches, 'a')), {
    code: 'UNAVAILABLE',
    message: /Check that .*reports is writable/,
  });
});

t.test('dropping a service ends its downloads, and its name can be used again at once', async (t) => {
  const { origin, use, caches } = await setUp(t);
  mkdirSync(join(caches.folder, '.dropped-in-an-earlier-run', 'files'), { recursive: true });
  const lease = await caches.fetch(settings(), origin.url('/a'));
  origin.files['/slow'] = stalling('s'.repeat(200));
  const slow = failureOf(caches.fetch(settings(), origin.url('/slow')));
  await until('it is under way', () => caches.files().length === 2);

  caches.drop('reports');
  t.notOk(existsSync(lease.path));
  await use(caches, 'a');
  lease.release();
  t.match(await slow, { code: 'NOT_FOUND', message: 'reports was deleted.' });
  await caches.close();
  t.equal(kept(caches), 'a');
  t.same(readdirSync(caches.folder), ['reports']);
});

t.test('misses are bounded, and closing ends them all and leaves no parts', async (t) => {
  const { origin, use, caches } = await setUp(t);
  origin.files['/slow'] = stalling('ss');
  const misses = Array.from({ length: MAX_CACHE_MISSES }, (_, i) =>
    failureOf(caches.fetch(settings(), origin.url(`/slow?${i}`))),
  );
  t.match(await failureOf(use(caches, 'a')), { code: 'OVERLOADED' });
  await until('the first are under way', () => caches.files().length >= PARALLEL_DOWNLOADS);
  await caches.close();
  t.equal(origin.count(), PARALLEL_DOWNLOADS);
  t.same(caches.files(), []);
  const failures = [...(await Promise.all(misses)), await failureOf(use(caches, 'a'))];
  t.same(
    new Set(failures.map(({ message }) => message)),
    new Set(['The node is stopping. Try again once it is back.']),
  );
});
