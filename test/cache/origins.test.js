import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import t from 'tap';
import { readFileOrigin } from '../../src/cache/origins/file-origin.js';
import { MAX_REDIRECTS } from '../../src/cache/origins/http-client.js';
import { isLoopback } from '../../src/cache/origins/machine.js';
import { ORIGIN_ATTEMPTS } from '../../src/cache/origins/origins.js';
import { digest, failureOf } from '../support/local.js';
import { MiB, until } from '../support/nodes.js';
import { startOrigin } from '../support/origins.js';
import { answering, openCaches, scratchFolder, settings, stalling } from './support.js';

const redirect = (location) => answering(302, { location });
const withLogin = (url) => url.replace('//', '//ann:s%40cret@');

/** Gives each answer once, and the last from then on. */
const inTurn =
  (...answers) =>
  (request, response) =>
    (answers.length > 1 ? answers.shift() : answers[0])(request, response);

t.test('a URL that cannot be fetched is refused, without its secrets', async (t) => {
  const caches = openCaches(t);
  const refusals = {
    'memcloud://prices': /in the pool/,
    'ftp://ann:secret@localhost/a?secret': /"ftp:\/\/localhost\/a" has a scheme.*Use an http/,
    'http://ann:sec/ret@localhost:port/?secret': /is not a URL/,
    '/data/prices.csv': /is not a URL.*file:\/\//,
    'file://data/prices.csv': /Write it like file:\/\/\/data/,
    's3://bucket': /s3:\/\/bucket\/key/,
    's3://ann:secret@bucket/key': /s3:\/\/bucket\/key/,
    'x\u001b[2J': /"x\\u001b\[2J"/,
    [`http://localhost/${'a'.repeat(20_000)}`]: /too long/,
  };
  for (const [url, message] of Object.entries(refusals)) {
    const refusal = await failureOf(caches.text(url));
    t.match(refusal, { code: 'BAD_REQUEST', message });
    t.notMatch(refusal.message, /sec\/?ret/);
  }
});

t.test('every spelling of loopback is known for one', async (t) => {
  const hosts = [
    'localhost',
    'LOCALHOST.',
    'a.localhost',
    '127.9.8.7',
    '127.1',
    '0x7f000001',
    '0.0.0.0',
    '[::1]',
    '[::ffff:127.0.0.1]',
  ];
  const others = ['localhost.example', '127.0.0.1.example', '128.0.0.1', '[::2]', '[::ffff:10.0.0.1]'];
  t.same(
    [...hosts, ...others].filter((host) => isLoopback(`http://${host}:80`)),
    hosts,
  );
});

t.test('a refusal has its code, is not tried again, and shows no password or query', async (t) => {
  const origin = await startOrigin(t);
  const caches = openCaches(t);
  const codes = {
    404: 'NOT_FOUND',
    401: 'UNAUTHORIZED',
    403: 'UNAUTHORIZED',
    400: 'UNAVAILABLE',
    206: 'UNAVAILABLE',
    304: 'UNAVAILABLE',
  };
  for (const [status, code] of Object.entries(codes)) {
    origin.files[`/${status}`] = answering(Number(status));
    const failure = await failureOf(caches.text(withLogin(origin.url(`/${status}?token=hidden`))));
    t.match(failure, { code, message: `"${origin.url(`/${status}`)}" answered ${status}` });
    t.notMatch(inspect(failure), /cret|hidden/);
    t.equal(origin.count(`/${status}`), 1);
  }
  origin.files['/404'] = 'there now';
  t.equal(
    await caches.text(withLogin(origin.url('/404?token=hidden'))),
    'there now',
    'a failure is not cached',
  );
});

t.test('a transient failure is tried again, a bounded number of times', async (t) => {
  const cut = (_, response) =>
    response.writeHead(200, { 'content-length': 100 }).write('part', () => response.destroy());
  const reset = (request) => request.socket.resetAndDestroy();
  const origin = await startOrigin(t, {
    '/flaky': inTurn(answering(429, { 'retry-after': '0' }), reset, cut, answering(200, {}, 'whole')),
    '/down': answering(503),
    '/cut': cut,
  });
  const caches = openCaches(t);
  const [flaky, ...failures] = await Promise.all([
    caches.text(origin.url('/flaky')),
    failureOf(caches.text(origin.url('/down'))),
    failureOf(caches.text(origin.url('/cut'))),
  ]);
  t.equal(flaky, 'whole');
  t.match(failures, [{ code: 'UNAVAILABLE', message: /503/ }, { code: 'UNAVAILABLE' }]);
  t.same([origin.count('/down'), origin.count('/cut')], [ORIGIN_ATTEMPTS, ORIGIN_ATTEMPTS]);
  t.match(caches.usage('reports'), { entries: 1, bytes: 5 });
  t.equal(caches.files().length, 1);
});

t.test('a large file arrives whole, however its end is marked', async (t) => {
  const body = randomBytes(8 * MiB);
  const origin = await startOrigin(t, {
    '/length': body,
    '/chunked': (_, response) => (response.write(body), response.end()),
    '/length-and-close': answering(200, { connection: 'close', 'content-length': body.length }, body),
    '/close': ({ socket }) => socket.end(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), body])),
  });
  const caches = openCaches(t);
  for (const path of Object.keys(origin.files)) {
    const lease = await caches.fetch(settings(64 * MiB), origin.url(path));
    t.same([lease.size, digest(readFileSync(lease.path))], [body.length, digest(body)], path);
  }
});

t.test('redirects are followed, and credentials stay with their origin', async (t) => {
  const elsewhere = await startOrigin(t, { '/file': 'moved' });
  const origin = await startOrigin(t, { '/a/old': redirect('../b'), '/b': redirect(elsewhere.url('/file')) });
  t.equal(await openCaches(t).text(withLogin(origin.url('/a/old'))), 'moved');
  const login = `Basic ${btoa('ann:s@cret')}`;
  const sent = [...origin.requests, ...elsewhere.requests].map(({ headers }) => headers.authorization);
  t.strictSame(sent, [login, login, undefined]);
});

t.test('a redirect to a file, or in a circle, fails', async (t) => {
  const origin = await startOrigin(t, { '/file': redirect(import.meta.url), '/loop': redirect('/loop') });
  const caches = openCaches(t);
  t.match(await failureOf(caches.text(origin.url('/file'))), { message: /other than an HTTP URL/ });
  t.match(await failureOf(caches.text(origin.url('/loop'))), { message: /redirects more than/ });
  t.equal(origin.count('/loop'), MAX_REDIRECTS + 1);
});

t.test('a Content-Encoding is undone or refused', async (t) => {
  const text = 'prices '.repeat(1000);
  const origin = await startOrigin(t);
  const caches = openCaches(t);
  const fetchEncoded = (encoding, body, who) => {
    const path = `/${origin.count()}`;
    origin.files[path] = answering(
      200,
      { 'content-encoding': encoding, 'content-length': body.length },
      body,
    );
    return caches.text(origin.url(path), who);
  };
  t.equal(await fetchEncoded('GZIP', gzipSync(text)), text);
  t.equal(await fetchEncoded('deflate', deflateSync(text)), text);
  t.equal(await fetchEncoded('gzip, br', brotliCompressSync(gzipSync(text))), text);
  t.match(await failureOf(fetchEncoded('zstd', 'x')), { message: /Content-Encoding "zstd"/ });
  t.match(await failureOf(fetchEncoded('gzip', gzipSync(text).subarray(0, 30))), { code: 'UNAVAILABLE' });
  t.equal(caches.files().length, 3);
  t.match(await failureOf(fetchEncoded('gzip', gzipSync(text), settings(1000))), { code: 'TOO_LARGE' });
});

t.test('a changed origin is seen on a refresh, which leaves a leased file whole', async (t) => {
  const origin = await startOrigin(t, { '/a': 'old' });
  const caches = openCaches(t);
  const url = origin.url('/a');
  const old = await caches.fetch(settings(), url);
  t.equal(await caches.refreshed(url), 'old');
  t.same([origin.count(), caches.usage('reports').originFetches], [2, 1], 'the origin said "unchanged"');

  origin.files['/a'] = 'newer';
  t.equal(await caches.text(url), 'old');
  t.equal(await caches.refreshed(url), 'newer');
  t.equal(await caches.text(url), 'newer');
  t.equal(readFileSync(old.path, 'utf8'), 'old');
  t.match(caches.usage('reports'), { entries: 1, bytes: 8 });
  old.release();
  t.equal(caches.files().length, 1);
});

t.test('a refresh needs no room for both versions', async (t) => {
  const origin = await startOrigin(t, { '/a': 'old' });
  const caches = openCaches(t);
  await caches.text(origin.url('/a'), settings(3));
  origin.files['/a'] = 'new';
  t.equal(await caches.refreshed(origin.url('/a'), settings(3)), 'new');
});

t.test('a refresh whose copy is evicted before the origin says "unchanged" downloads it', async (t) => {
  const origin = await startOrigin(t, { '/a': 'aaa', '/b': 'bbb' });
  const caches = openCaches(t);
  await caches.text(origin.url('/a'), settings(3));
  origin.files['/a'] = async (_, response) => {
    origin.files['/a'] = 'aaa';
    await caches.text(origin.url('/b'), settings(3));
    response.writeHead(304).end();
  };
  t.equal(await caches.refreshed(origin.url('/a'), settings(3)), 'aaa');
});

t.test('a refresh that fails keeps the copy, unless the file is gone', async (t) => {
  const origin = await startOrigin(t, { '/a': 'old' });
  const caches = openCaches(t);
  const url = origin.url('/a');
  await caches.text(url);
  origin.files['/a'] = answering(400);
  t.match(await failureOf(caches.refreshed(url)), { code: 'UNAVAILABLE' });
  t.equal(await caches.text(url), 'old');
  delete origin.files['/a'];
  t.match(await failureOf(caches.refreshed(url)), { code: 'NOT_FOUND' });
  t.match(await failureOf(caches.text(url)), { code: 'NOT_FOUND' });
});

t.test('refreshes do not settle for a download that began before them, and share the next', async (t) => {
  const slow = stalling('older');
  const origin = await startOrigin(t, { '/a': slow });
  const caches = openCaches(t);
  const first = caches.text(origin.url('/a'));
  await until('it is under way', () => origin.count() === 1);
  origin.files['/a'] = 'newer';
  const refreshes = [1, 2, 3].map(() => caches.refreshed(origin.url('/a')));
  slow.finish();
  t.same(await Promise.all([first, ...refreshes]), ['older', 'newer', 'newer', 'newer']);
  t.equal(origin.count(), 2);
});

t.test('a date is a condition only where it can be relied on', async (t) => {
  const [earlier, date] = ['Mon, 01 Jan 2024 00:00:00 GMT', 'Mon, 01 Jan 2024 00:00:01 GMT'];
  const origin = await startOrigin(t, {
    '/settled': answering(200, { date, 'last-modified': earlier }),
    '/just-written': answering(200, { date, 'last-modified': date }),
    '/latest': inTurn(redirect('/settled'), redirect('/just-written')),
  });
  const caches = openCaches(t);
  const conditionOnRefresh = async (path) => {
    await caches.text(origin.url(path));
    await caches.refreshed(origin.url(path));
    return origin.requests.at(-1).headers['if-modified-since'];
  };
  t.equal(await conditionOnRefresh('/settled'), earlier);
  t.equal(await conditionOnRefresh('/just-written'), undefined);
  t.equal(await conditionOnRefresh('/latest'), undefined, 'nor where a redirect has changed');
});

t.test('an edited file is seen at the next fetch', async (t) => {
  const path = join(scratchFolder(t), 'prix d’été #1.csv');
  const url = pathToFileURL(path).href;
  const caches = openCaches(t);
  writeFileSync(path, 'one');
  utimesSync(path, 1, 1);
  const first = await caches.fetch(settings(), url);
  await caches.text(url);
  t.match(caches.usage('reports'), { hits: 1, originFetches: 1 });

  writeFileSync(path, 'two');
  t.equal(await caches.text(url), 'two');
  t.equal(readFileSync(first.path, 'utf8'), 'one');
  t.equal(caches.usage('reports').entries, 1);
  rmSync(path);
  t.match(await failureOf(caches.text(url)), { code: 'NOT_FOUND' });
  t.match(await failureOf(caches.text(pathToFileURL(caches.folder).href)), { code: 'BAD_REQUEST' });
});

t.test('a file that is edited while it is read is not taken', async (t) => {
  const path = join(scratchFolder(t), 'log');
  writeFileSync(path, 'one');
  const { chunks } = await readFileOrigin({ path, shown: 'log' });
  await chunks.next();
  utimesSync(path, 1, 1);
  t.match(await failureOf(chunks.next()), { message: /changed while it was read/ });
});
